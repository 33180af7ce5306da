"""What the commands that read a recording share."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.common import progress_bar
from daemon.errors import StationError
from daemon.measuring.recordings.audio import require_full_scale as require_full_scale
from daemon.measuring.recordings.audio import require_supported_audio
from daemon.measuring.recordings.audio import rounded as rounded

if TYPE_CHECKING:
    from acquisition.audio.recording import Recording
    from dsp.correction import Correction

FileArgument = Annotated[Path, typer.Argument(help="A WAV or FLAC recording.")]
FullScaleOption = Annotated[float, typer.Option(metavar="DB", help="Pascals = sample × 20 µPa × 10^(DB/20).")]
CorrectionOption = Annotated[
    str | None,
    typer.Option(metavar="HZ:DB,...", help="Added for microphone and windscreen, such as 1000:0,8000:0.6,16000:1.5."),
]


def parse_pair(text: str, option: str, example: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(":"))
    except ValueError:
        first = second = math.nan
    if not math.isfinite(first + second):
        raise StationError(f"{option}: expected two numbers such as {example}, not {text!r}")
    return first, second


def parse_correction(text: str | None) -> "Correction":
    from dsp.correction import Correction

    try:
        return Correction(
            tuple(parse_pair(point, "--correction", "8000:0.6") for point in text.split(",")) if text else ()
        )
    except ValueError as error:
        raise StationError(f"--correction: {error}") from None


@contextmanager
def reading(file: Path, show_progress: bool = True) -> Iterator[tuple["Recording", Callable[[], None]]]:
    """Yields the recording and a function that updates the progress bar. Prints the file's warning at the end."""
    from acquisition.audio.recording import Recording

    with Recording(file) as recording:
        require_supported_audio(recording)
        with progress_bar(show_progress) as progress:
            task = progress.add_task("Reading", total=recording.expected_frames)
            yield recording, lambda: progress.update(task, completed=recording.position)
    if recording.warning:
        print(f"farfield: {recording.warning}", file=sys.stderr)
