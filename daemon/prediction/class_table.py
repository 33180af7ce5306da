"""The Harmonoise table of a site. Each class is computed when it is first needed, and kept in the data folder."""

import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path

from pydantic import FiniteFloat, TypeAdapter, ValidationError

from daemon.prediction.files import replace_file
from propagation.models import harmonoise
from propagation.models.model import Conditions, Cost, Predicted
from propagation.path import SoundPath
from propagation.spectrum import Spectrum

logger = logging.getLogger(__name__)

TABLE_FOLDER = "harmonoise"
_LOSSES = TypeAdapter(tuple[FiniteFloat, ...])


class ClassTable:
    """The `harmonoise` model. A file's name holds all that its result depends on, so none can be stale."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / TABLE_FOLDER
        self._known: dict[Path, tuple[float, ...]] = {}

    def predict(self, path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> list[Predicted]:
        return harmonoise.predict(path, conditions, spectrum, self._class_loss_db)

    def cost(self, path: SoundPath, conditions: Conditions, spectrum: Spectrum) -> Cost:
        return harmonoise.cost(path, conditions, spectrum)

    def _class_loss_db(self, path: SoundPath, spectrum: Spectrum, profile_class: int) -> tuple[float, ...]:
        digest = hashlib.sha256(repr((harmonoise.VERSION, path, spectrum)).encode()).hexdigest()[:16]
        file = self._folder / f"{digest}-{profile_class:02}.json"
        if file not in self._known:
            losses_db: tuple[float, ...] = ()
            with suppress(OSError, ValidationError):
                losses_db = _LOSSES.validate_json(file.read_bytes())
            if len(losses_db) != len(spectrum.frequencies_hz):
                losses_db = harmonoise.class_loss_db(path, spectrum, profile_class)
                self._save(file, losses_db)
            self._known[file] = losses_db
        return self._known[file]

    def _save(self, file: Path, losses_db: tuple[float, ...]) -> None:
        try:
            self._folder.mkdir(exist_ok=True)
            replace_file(file, json.dumps(losses_db))
        except OSError as error:
            logger.warning("cannot keep the Harmonoise table in %s: %s", self._folder, error.strerror)
