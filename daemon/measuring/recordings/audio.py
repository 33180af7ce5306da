"""What the analyses of a recording share. It imports nothing slow."""

from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from daemon.errors import StationError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Audio(Protocol):
    """A file or an array, read from its start to its end. `position` counts the frames that have been read."""

    sample_rate_hz: int
    channels: int
    position: int
    warning: str | None  # what is wrong with audio that is still usable

    @property
    def path(self) -> Path | str:
        """What messages call it."""
        ...

    def read(self, frames: int) -> "NDArray[np.float32]": ...


def require_full_scale(full_scale_db: float) -> None:
    if not -200 <= full_scale_db <= 250:
        raise StationError(f"--full-scale-db: expected −200 to 250, not {full_scale_db:g}")


def require_supported_audio(audio: Audio) -> None:
    from dsp.levels.meter import require_supported

    try:
        require_supported(audio.sample_rate_hz, audio.channels)
    except ValueError as error:
        raise StationError(f"{audio.path}: {error}") from None


def rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
