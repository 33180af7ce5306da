"""`farfield init`"""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.registry_lists import with_lists
from daemon.errors import StationError


def init(
    path: Annotated[Path, typer.Argument(metavar="[CONFIG]", help="Where to write it.")] = Path("station.toml"),
) -> None:
    """Write a commented config file."""
    template = with_lists(files("daemon.config").joinpath("template.toml").read_text(encoding="utf-8")).encode()
    try:
        with path.open("xb") as file:
            file.write(template)
    except FileExistsError:
        raise StationError(f"{path} exists already; name another file") from None
    except OSError as error:
        raise StationError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. Edit it, then run: farfield commission {path}")
