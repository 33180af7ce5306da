"""Levels and tones of samples or of a file."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import chain
from typing import TYPE_CHECKING, Any

from daemon.api.arguments import FilePath, as_number, as_numbers, as_path
from daemon.api.errors import FarfieldError, api_errors, warn
from daemon.api.frames import make_frame, require_pandas
from daemon.measuring.recordings.audio import Audio, require_full_scale, require_supported_audio

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

    from dsp.correction import Correction

_TONE_COLUMNS = {
    "channel": int,
    "frequency_hz": float,
    "status": str,
    **dict.fromkeys(["level_db", "uncertainty_db", "fluctuation_db", "band_snr_db"], float),
    "passes_classic_rule": bool,
}


def levels(
    audio: "FilePath | ArrayLike",
    *,
    full_scale_db: float | Iterable[float],
    sample_rate_hz: float | None = None,
    interval_s: float | None = None,
    octaves: bool = False,
    correction_db: Mapping[float, float] | None = None,
) -> "DataFrame":
    """Measure sound levels with the station's own meter, as `farfield levels` does.

    Args:
        audio: The path of a WAV or FLAC file; or floating-point samples shaped (frames,) or (frames, channels).
            Full scale is 1.0, and a sample at full scale counts as clipped. NaN or a masked sample makes its second
            invalid.
        full_scale_db: The calibration: pascals = sample × 20 µPa × 10^(full_scale_db / 20). One value, or one for
            each channel. For samples in pascals, pass `samples / 200` and 140.
        sample_rate_hz: Needed for samples: 4000 to 192000. A file says its own rate.
        interval_s: The length of each interval, at least 0.1. By default the whole recording is one interval.
        octaves: Give octave bands instead of third octaves.
        correction_db: Decibels to add for the microphone and its windscreen, by frequency, such as
            {1000: 0, 8000: 0.6}.

    Returns:
        One row for each interval and channel: `channel` (from 1), `start_s`, `duration_s`, `coverage_pct` (the valid
        share), `clipped`, broadband levels such as `laeq_db`, `lafmax_db` and `la90_db`, and a column for each band,
        such as `leq_1000hz_db`. Levels are in dB re 20 µPa. The level of digital silence is NaN.

    Raises:
        FarfieldError: The audio cannot be read, or an argument is not valid.

    Warns:
        FarfieldWarning: The file is cut short or damaged.
    """
    from daemon.measuring.recordings.levels import measure_levels, require_interval

    require_pandas()
    interval_s = None if interval_s is None else as_number(interval_s, "interval_s")
    with api_errors(), _opened(audio, sample_rate_hz) as source:
        require_interval(interval_s)
        scales_db, correction = _full_scales_db(full_scale_db, source), _correction(correction_db)
        rows = map(_with_band_columns, measure_levels(source, scales_db, correction, interval_s, octaves))
        first = next(rows)
        frame = make_frame(chain([first], rows), dict.fromkeys(first, float) | {"channel": int, "clipped": bool})
    if source.warning:
        warn(source.warning)
    return frame


def tones(
    audio: "FilePath | ArrayLike",
    *,
    full_scale_db: float | Iterable[float],
    frequencies_hz: float | Iterable[float],
    background_s: tuple[float, float],
    signal_s: tuple[float, float],
    sample_rate_hz: float | None = None,
    correction_db: Mapping[float, float] | None = None,
) -> "DataFrame":
    """Measure tones of known frequencies with the station's own detector, as `farfield tones` does.

    Args:
        audio: A path or samples, as for `levels`.
        full_scale_db: The calibration, as for `levels`.
        frequencies_hz: Up to 200 tones, from 10 Hz to 0.45 of the sample rate.
        background_s: The start and the end of a part without the tones, such as (0, 15). 1 to 300 s long.
        signal_s: The start and the end of a part in which the tones sound all the time. 1 to 300 s long.
        sample_rate_hz: Needed for samples.
        correction_db: As for `levels`.

    Returns:
        One row for each channel (from 1) and frequency. `status` is "measured", "below_noise", "disturbed" or
        "clipped". `level_db` is in dB re 20 µPa; for "below_noise" it is only an upper bound. The other columns are
        `uncertainty_db`, `fluctuation_db`, `band_snr_db` and `passes_classic_rule`; see docs/sound.md.

    Raises:
        FarfieldError: The audio cannot be read or is too short, or an argument is not valid.

    Warns:
        FarfieldWarning: The file is damaged.
    """
    from daemon.measuring.recordings.tones import ToneRequest, measure_recorded_tones

    require_pandas()
    with api_errors(), _opened(audio, sample_rate_hz) as source:
        wanted_hz = list(dict.fromkeys(as_numbers(frequencies_hz, "frequencies_hz")))
        request = ToneRequest(wanted_hz, _seconds(background_s, "background_s"), _seconds(signal_s, "signal_s"))
        scales_db, correction = _full_scales_db(full_scale_db, source), _correction(correction_db)
        rows = measure_recorded_tones(source, scales_db, correction, request)
    if source.warning:
        warn(source.warning)
    return make_frame(rows, _TONE_COLUMNS)


@contextmanager
def _opened(audio: "FilePath | ArrayLike", sample_rate_hz: float | None) -> Iterator[Audio]:
    from acquisition.audio.recording import Recording
    from daemon.api.array_audio import ArrayAudio

    with (
        Recording(as_path(audio, "audio"))
        if isinstance(audio, str | os.PathLike)
        else nullcontext(ArrayAudio(audio, sample_rate_hz))
    ) as source:
        if sample_rate_hz is not None and as_number(sample_rate_hz, "sample_rate_hz") != source.sample_rate_hz:
            raise FarfieldError(f"sample_rate_hz: {source.path} has {source.sample_rate_hz} Hz, not {sample_rate_hz}")
        require_supported_audio(source)
        yield source


def _full_scales_db(given: float | Iterable[float], audio: Audio) -> tuple[float, ...]:
    values_db = as_numbers(given, "full_scale_db")
    if len(values_db) not in (1, audio.channels):
        raise FarfieldError(
            f"full_scale_db: expected one value, or one for each of {audio.channels} channel(s), not {len(values_db)}"
        )
    for value_db in values_db:
        require_full_scale(value_db)
    return values_db * audio.channels if len(values_db) == 1 else values_db


def _correction(points: Mapping[float, float] | None) -> "Correction":
    from dsp.correction import Correction

    try:
        return Correction(tuple((float(hz), float(db)) for hz, db in ({} if points is None else dict(points)).items()))
    except (TypeError, ValueError):
        raise FarfieldError(
            "correction_db: expected a dictionary such as {1000: 0, 8000: 0.6}, with Hz above 0 and dB within ±30"
        ) from None


def _seconds(given: tuple[float, float], argument: str) -> tuple[float, float]:
    times_s = as_numbers(given, argument)
    if len(times_s) != 2:
        raise FarfieldError(f"{argument}: expected a start and an end, such as (20, 50), not {given!r}")
    return times_s[0], times_s[1]


def _with_band_columns(row: dict[str, Any]) -> dict[str, Any]:
    from daemon.storage.store.formats import band_column

    bands = zip(row.pop("bands_hz"), row.pop("band_leq_db"), strict=True)
    return row | {band_column("leq", band_hz): level_db for band_hz, level_db in bands}
