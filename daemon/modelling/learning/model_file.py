"""The site's model on disk."""

import json
import re
from pathlib import Path

from pydantic import ValidationError

from acquisition.text import detect_encoding
from daemon.errors import StationError
from daemon.storage.atomic_files import replacing
from propagation.site.model import FORMAT_VERSION, SiteModel

MODEL_FILE = "site-model.json"
_MOST_BYTES = 200_000_000
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+.,e\d\s]+\]")


def read_model(path: Path) -> SiteModel:
    """`path` is the file, or the data folder that holds it."""
    path = path / MODEL_FILE if path.is_dir() else path
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise StationError(f"{path} is over 200 MB, too large for a site model")
        data = path.read_bytes()
        tables = json.loads(data.decode(detect_encoding(data)))
    except FileNotFoundError:
        raise StationError(f"there is no site model at {path}; `farfield fit` makes one") from None
    except OSError as error:
        raise StationError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise StationError(f"{path} is not a site model, or is damaged: {error}") from None
    if not isinstance(tables, dict) or tables.get("format") != SiteModel.model_fields["format"].default:
        raise StationError(f"{path} is not a site model; `farfield fit` makes one")
    if tables.get("version") != FORMAT_VERSION:
        raise StationError(
            f"{path} has version {tables.get('version')}, but this farfield knows only {FORMAT_VERSION}; "
            "upgrade it, or run `farfield fit`"
        )
    try:
        return SiteModel.model_validate(tables)
    except ValidationError as error:
        problem = error.errors()[0]
        raise StationError(f"{path} is damaged: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None


def write_model(path: Path, model: SiteModel) -> None:
    text = _LIST_OF_NUMBERS.sub(
        lambda found: f"[{' '.join(found[0][1:-1].split())}]", model.model_dump_json(indent=1, exclude_none=True)
    )
    with replacing(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8")
