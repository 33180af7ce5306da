"""The Harmonoise table of a site. Each entry is computed when it is first needed, and kept in the data folder."""

import hashlib
import json
import logging
from dataclasses import replace
from pathlib import Path

from pydantic import FiniteFloat, TypeAdapter, ValidationError

from daemon.storage.atomic_files import replace_file
from propagation.models import harmonoise
from propagation.models.model import Conditions, Cost, Predicted
from propagation.path import SoundPath
from propagation.spectrum import Spectrum

logger = logging.getLogger(__name__)

TABLE_FOLDER = "harmonoise"
_LOSS_BY_FREQUENCY = TypeAdapter(dict[float, FiniteFloat])


class ClassTable:
    """The `harmonoise` model, with a cache. Without a data folder, the results are cached only in memory.

    There is one file for each path, band width and class. The file name contains all three, so no file can be stale.
    """

    def __init__(self, data_dir: Path | None) -> None:
        self._folder = data_dir and data_dir / TABLE_FOLDER
        self._known: dict[str, dict[float, float]] = {}

    def predict(self, path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> list[Predicted]:
        return harmonoise.predict(path, conditions, spectrum, self._class_loss_db)

    def cost(self, path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> Cost:
        missing = self._missing(_file_name(path, spectrum, harmonoise.class_of(path, conditions)), spectrum)
        return harmonoise.cost(path, conditions, missing) if missing.frequencies_hz else Cost()

    def _class_loss_db(self, path: SoundPath, spectrum: Spectrum, profile_class: int) -> tuple[float, ...]:
        name = _file_name(path, spectrum, profile_class)
        missing = self._missing(name, spectrum)
        if missing.frequencies_hz:
            losses_db = harmonoise.class_loss_db(path, missing, profile_class)
            self._known[name] |= self._read(name) | dict(zip(missing.frequencies_hz, losses_db, strict=True))
            self._save(name)
        return tuple(self._known[name][each] for each in spectrum.frequencies_hz)

    def _missing(self, name: str, spectrum: Spectrum) -> Spectrum:
        if name not in self._known:
            self._known[name] = self._read(name)
        missing_hz = tuple(each for each in spectrum.frequencies_hz if each not in self._known[name])
        return replace(spectrum, frequencies_hz=missing_hz)

    def _read(self, name: str) -> dict[float, float]:
        """Returns {} if the file is absent or damaged, so that its entries are computed again."""
        try:
            return _LOSS_BY_FREQUENCY.validate_json((self._folder / name).read_bytes()) if self._folder else {}
        except (OSError, ValidationError):
            return {}

    def _save(self, name: str) -> None:
        if self._folder is None:
            return
        try:
            self._folder.mkdir(exist_ok=True)
            replace_file(self._folder / name, json.dumps(self._known[name]))
        except OSError as error:
            logger.warning("cannot keep the Harmonoise table in %s: %s", self._folder, error.strerror)


def _file_name(path: SoundPath, spectrum: Spectrum, profile_class: int) -> str:
    digest = hashlib.sha256(repr((harmonoise.VERSION, path)).encode()).hexdigest()[:16]
    return f"{digest}-{spectrum.width}-{profile_class:02}.json"
