"""Audio files, read as a stream."""

from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from acquisition.audio.unfinished_wav import FileTail, find_unfinished
from acquisition.errors import AcquisitionError

_PIECE_FRAMES = 4096  # At most this many good frames are lost before a damaged part of the file.
_SKIPPED_FRAMES = 2**16  # in one read
_UNKNOWN_FRAMES = 2**62


class _ForwardOnly(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """soundfile seeks after each read if it may, which fails in a FLAC file of unknown length."""
        return False


class Recording:
    """An open audio file.

    `expected_frames` is None if the header gives no length. `warning` says what is wrong with a file that is still
    usable.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warning: str | None = None
        self.position = 0
        self._ended = False
        with ExitStack() as stack:
            try:
                self._file = stack.enter_context(self._open(stack))
            except OSError as error:
                raise AcquisitionError(f"cannot read {path}: {error.strerror or error}") from error
            except soundfile.LibsndfileError as error:
                raise AcquisitionError(
                    f"{path} is not an audio file (WAV or FLAC), or it ends within its header"
                ) from error
            self._stack = stack.pop_all()
        self.sample_rate_hz: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.expected_frames: int | None = self._file.frames if self._file.frames < _UNKNOWN_FRAMES else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def read(self, frames: int) -> NDArray[np.float32]:
        """The next frames as (frames, channels); fewer at the end."""
        samples = np.empty((frames, self.channels), dtype=np.float32)
        filled, damaged = 0, False
        while filled < frames and not self._ended:
            room = samples[filled : filled + _PIECE_FRAMES]
            try:
                count = len(self._file.read(len(room), out=room))
            except soundfile.LibsndfileError:
                count, damaged = 0, True
            filled, self._ended = filled + count, count < len(room)
        self.position += filled
        if self._ended and not self.position:
            raise AcquisitionError(f"{self.path} holds no samples that can be read")
        if damaged or (self._ended and self.position < (self.expected_frames or 0)):
            self.warning = f"{self.path} is cut short or damaged after {self.position / self.sample_rate_hz:.2f} s"
        return samples[:filled]

    def skip_to(self, frame: int, readable_frames: int) -> None:
        """Go forward to this frame. `readable_frames` is what an earlier reading of the whole file gave.

        A jump can fail in a damaged file, or in one whose header gives no length. Those are read up to the frame.
        """
        if readable_frames == self.expected_frames and self.position < frame < readable_frames:
            self.position = self._file.seek(frame)
        while self.position < frame and not self._ended:
            self.read(min(frame - self.position, _SKIPPED_FRAMES))

    def _open(self, stack: ExitStack) -> _ForwardOnly:
        file = stack.enter_context(self.path.open("rb"))
        layout = find_unfinished(file)
        if layout is None:
            # Given a name, libsndfile would treat any bytes in a file such as x.snd as audio.
            return _ForwardOnly(FileTail(file, 0))
        self.warning = (
            f"the header of {self.path} gives the wrong length, as after a power failure; all of its samples were read"
        )
        samples = FileTail(file, layout.data_offset)
        return _ForwardOnly(samples, "r", layout.sample_rate_hz, layout.channels, layout.subtype, "LITTLE", "RAW")
