"""Samples in memory, read in the same way as a file."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daemon.api.arguments import as_number
from daemon.api.errors import FarfieldError


class ArrayAudio:
    path = "the array"
    warning: str | None = None

    def __init__(self, samples: ArrayLike, sample_rate_hz: float | None) -> None:
        if sample_rate_hz is None:
            raise FarfieldError("sample_rate_hz: missing. An array of samples does not say its rate")
        if not as_number(sample_rate_hz, "sample_rate_hz").is_integer():
            raise FarfieldError(f"sample_rate_hz: expected a whole number, not {sample_rate_hz}")
        self._samples = _frames_by_channels(samples)
        self.sample_rate_hz = int(float(sample_rate_hz))
        self.channels: int = self._samples.shape[1]
        self.position = 0

    def read(self, frames: int) -> NDArray[np.float32]:
        piece = self._samples[self.position : self.position + frames]
        self.position += len(piece)
        with np.errstate(over="ignore"):  # A sample too large for float32 becomes infinite, and so invalid.
            return np.ascontiguousarray(np.ma.filled(piece, np.nan), dtype=np.float32)


def _frames_by_channels(samples: ArrayLike) -> NDArray[np.floating]:
    try:
        array = samples if isinstance(samples, np.ma.MaskedArray) else np.asarray(samples)
    except ValueError as error:
        raise FarfieldError(f"audio: expected a path or an array of samples: {error}") from None
    if array.dtype.kind in "iu":
        # 24-bit samples come in int32 with or without a shift of 8 bits. A wrong guess would cost 48 dB.
        raise FarfieldError(
            f"audio: expected floating-point samples with full scale at 1.0, not {array.dtype}. "
            "Divide them by their full scale, such as 32768 for 16 bits, or pass the file's path"
        )
    if array.dtype.kind != "f" or array.ndim not in (1, 2) or not array.size:
        raise FarfieldError(
            f"audio: expected a path, or floating-point samples shaped (frames,) or (frames, channels); "
            f"not {array.dtype} shaped {array.shape}"
        )
    if array.ndim == 2 and array.shape[1] > array.shape[0]:
        raise FarfieldError(f"audio: expected the shape (frames, channels), not {array.shape}; transpose it with .T")
    return array.reshape(len(array), -1)
