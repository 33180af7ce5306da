"""Audio files, read in blocks."""

from pathlib import Path
from typing import Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from acquisition.errors import AcquisitionError


class Recording:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with path.open("rb"):  # libsndfile says only "System error" of a file that it cannot open.
                self._file = soundfile.SoundFile(path)
        except OSError as error:
            raise AcquisitionError(f"cannot read {path}: {error.strerror}") from error
        except (soundfile.LibsndfileError, TypeError) as error:
            raise AcquisitionError(f"{path} is not an audio file (WAV or FLAC)") from error
        self.sample_rate_hz: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.frames: int = self._file.frames
        if not self.frames:
            self._file.close()
            raise AcquisitionError(f"{path} holds no samples, or its header was never finished")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def read(self, frames: int) -> NDArray[np.float32]:
        """The next frames as (frames, channels)."""
        try:
            samples = np.asarray(self._file.read(frames, dtype="float32", always_2d=True))
        except soundfile.LibsndfileError as error:
            raise AcquisitionError(f"{self._path} is damaged: {error.error_string}") from error
        if len(samples) < frames:
            raise AcquisitionError(f"{self._path} is damaged: it ends before its header says it does")
        return samples
