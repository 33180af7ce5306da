"""Turns the files and options of `farfield ground` into spots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from daemon.cli.recordings import parse_pair, reading, rounded
from daemon.errors import StationError
from daemon.measuring.recordings.level_difference import Spans, channel_difference_db
from daemon.modelling.ground.survey import Spot
from daemon.modelling.ground.table import read_spots
from propagation.ground.level_difference import BANDS_HZ

_AUDIO_STARTS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"OggS", b"caff")
_LARGEST_SENSITIVITY_DB = 60

# The spots, and the difference in sensitivity that was taken off in each band.
Corrected = tuple[list[Spot], list[float | None]]


@dataclass(frozen=True)
class Microphones:
    upper_channel: int | None
    sensitivity_db: float | None
    swapped: Path | None

    def __post_init__(self) -> None:
        if not abs(self.sensitivity_db or 0) <= _LARGEST_SENSITIVITY_DB:
            raise StationError(
                f"--sensitivity-db: expected at most ±{_LARGEST_SENSITIVITY_DB}, not {self.sensitivity_db}"
            )


def parse_spans(background: str | None, signal: str | None) -> Spans:
    return Spans(
        None if background is None else parse_pair(background, "--background", "0:10"),
        None if signal is None else parse_pair(signal, "--signal", "12:40"),
    )


def is_recording(file: Path) -> bool:
    try:
        with file.open("rb") as opened:
            return opened.read(4) in _AUDIO_STARTS or file.suffix.lower() in (".wav", ".flac")
    except OSError as error:
        raise StationError(f"cannot read {file}: {error.strerror}") from None


def table_spots(files: Sequence[Path], microphones: Microphones, spans: Spans) -> Corrected:
    spots = [spot for file in files for spot in read_spots(file)]
    if microphones.upper_channel is not None or microphones.swapped or spans.given:
        raise StationError("--upper-channel, --swapped, --background and --signal are for recordings, not tables")
    return _corrected(spots, dict.fromkeys(BANDS_HZ, microphones.sensitivity_db or 0.0))


def recorded_spots(files: Sequence[Path], microphones: Microphones, spans: Spans) -> Corrected:
    if microphones.upper_channel not in (1, 2):
        raise StationError("expected --upper-channel 1 or 2, to say which channel is the upper microphone")
    if (microphones.sensitivity_db is None) == (microphones.swapped is None):
        raise StationError(
            "expected either --swapped FILE, which measures how the channels differ in sensitivity, "
            "or --sensitivity-db (0 if they are calibrated alike)"
        )
    sign = 1 if microphones.upper_channel == 1 else -1

    def measure(file: Path) -> dict[int, float]:
        with reading(file) as (recording, show_progress):
            difference_db = channel_difference_db(recording, BANDS_HZ, spans, show_progress)
        return {band_hz: sign * value_db for band_hz, value_db in difference_db.items()}

    spots = [Spot(str(file), measure(file)) for file in files]
    if microphones.swapped is None:
        return _corrected(spots, dict.fromkeys(BANDS_HZ, microphones.sensitivity_db or 0.0))
    # Swapping reverses the sign of the ground's part, and leaves the channels' own difference as it is.
    first_db, swapped_db = spots[0].difference_db, measure(microphones.swapped)
    return _corrected(spots, {hz: (first_db[hz] + swapped_db[hz]) / 2 for hz in first_db if hz in swapped_db})


def _corrected(spots: Sequence[Spot], sensitivity_db: dict[int, float]) -> Corrected:
    def correct(spot: Spot) -> Spot:
        known = (band_hz for band_hz in spot.difference_db if band_hz in sensitivity_db)
        return replace(spot, difference_db={hz: spot.difference_db[hz] - sensitivity_db[hz] for hz in known})

    return [correct(spot) for spot in spots], [rounded(sensitivity_db.get(band_hz)) for band_hz in BANDS_HZ]
