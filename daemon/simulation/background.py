"""Real recordings as the background of a simulated site: which files, at what level, and whether they will do."""

import glob
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from acquisition.audio.recording import Recording
from acquisition.simulated.noise import calm_density_pa2_hz
from acquisition.simulated.recorded_noise import SHORTEST_CLIP_S, Clip
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.storage.atomic_files import replace_file
from dsp.decibels import THIRD_OCTAVE_EDGE, amplitude_ratio, mean_square
from dsp.levels.weighting import a_weighting_db

BACKGROUND_FILE = "background.json"

_REFERENCE_PA = 20e-6
_SUFFIXES = (".wav", ".flac")
_USABLE_SHARE_OF_RATE = 0.45  # Above this, the filter of a recorder or a resampler removes the sound.
_HOP_S = 0.125
_HOPS_PER_READ = 8
_DEAD_CHANNEL_DB = -30  # relative to the loudest channel
_EMPTY_BAND_DB = -45  # relative to the loud ones among the bands that the station measures


class BackgroundChoice(BaseModel, frozen=True, extra="forbid"):
    """Without a calibration and without a level, the recordings are as loud as the simulator's own noise."""

    files: list[Path] = Field(min_length=1)
    full_scale_db: float | None = Field(None, ge=-200, le=250)
    laeq_db: float | None = Field(None, ge=0, le=140)

    def save(self, data_dir: Path) -> None:
        # Unlike pydantic, json can write a file name that is not UTF-8.
        replace_file(data_dir / BACKGROUND_FILE, json.dumps(self.model_dump(), default=str))


@dataclass(frozen=True)
class RecordedBackground:
    """`notes` tell the user what was done with the recordings."""

    choice: BackgroundChoice
    clips: list[Clip]
    notes: list[str]

    @property
    def follows_wind(self) -> bool:
        return self.choice.full_scale_db is None and self.choice.laeq_db is None


def saved_choice(data_dir: Path) -> BackgroundChoice | None:
    path = data_dir / BACKGROUND_FILE
    advice = f"give --background again, or delete {path} to use the simulator's own noise"
    try:
        choice = BackgroundChoice.model_validate(json.loads(path.read_bytes())) if path.exists() else None
    except ValueError:
        raise StationError(f"the saved background cannot be read; {advice}") from None
    if choice and (missing := [each for each in choice.files if not each.exists()]):
        raise StationError(f"{missing[0]}, a background of the earlier run, is gone; {advice}")
    return choice


def find_recordings(names: Sequence[Path]) -> list[Path]:
    """Each name is a file, a folder or a pattern. The result does not depend on their order."""
    found: set[Path] = set()
    for name in map(Path.expanduser, names):
        matches = [name] if name.exists() else [Path(each) for each in glob.glob(str(name), recursive=True)]  # noqa: PTH207
        if not matches:
            raise StationError(f"--background: there is no {name}")
        for match in matches:
            files = list(_recordings_in(match)) if match.is_dir() else [match]
            if not files:
                raise StationError(f"--background: {match} holds no WAV or FLAC file")
            found.update(each.resolve() for each in files)
    return sorted(found)


def _recordings_in(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if path.suffix.lower() in _SUFFIXES and not is_hidden and not path.is_dir():
            yield path


def prepare_background(
    config: Config, choice: BackgroundChoice, on_file: Callable[[], None] = lambda: None
) -> RecordedBackground:
    """Read each file once, to measure it and to check it."""
    needed_hz, clips, notes = _measured_frequencies_hz(config), list[Clip](), list[str]()
    for path in choice.files:
        with Recording(path) as recording:
            _require_bandwidth(recording, needed_hz)
            survey = _Survey(recording)
        notes += filter(None, [recording.warning, *survey.doubts(needed_hz)])
        full_scale_pa = _full_scale_pa(choice, survey, config.audio.sample_rate_hz)
        clips.append(Clip(path, recording.sample_rate_hz, survey.frames, survey.channels, survey.means, full_scale_pa))
        on_file()
    return RecordedBackground(choice, clips, [_description(choice, clips), *notes])


def _measured_frequencies_hz(config: Config) -> Sequence[float]:
    if config.passive:
        return config.passive.spectrum.frequencies_hz
    return config.source.frequencies_hz if config.source else []


def _require_bandwidth(recording: Recording, needed_hz: Sequence[float]) -> None:
    highest_hz = _USABLE_SHARE_OF_RATE * recording.sample_rate_hz
    if max(needed_hz, default=20) > highest_hz:
        raise StationError(
            f"{recording.path} has a sample rate of {recording.sample_rate_hz} Hz, so it holds no sound above "
            f"{highest_hz:g} Hz; the station measures up to {max(needed_hz, default=20):g} Hz"
        )


class _Survey:
    """The length of a recording, its channels that hold sound, and their mean spectrum."""

    def __init__(self, recording: Recording) -> None:
        self._path, hop = recording.path, math.ceil(_HOP_S * recording.sample_rate_hz)
        self.bins_hz = np.fft.rfftfreq(2 * hop, 1 / recording.sample_rate_hz)[1:]
        sums, powers = self._read(recording, hop)
        self.frames = recording.position
        if self.frames < SHORTEST_CLIP_S * recording.sample_rate_hz:
            raise StationError(f"{self._path} is too short for a background; expected at least {SHORTEST_CLIP_S:g} s")
        if not powers.any():
            raise StationError(f"{self._path} holds only silence")
        totals = powers.sum(axis=1)
        is_live = totals > mean_square(_DEAD_CHANNEL_DB) * totals.max()
        self.channels, self._dead_channels = np.flatnonzero(is_live).tolist(), np.flatnonzero(~is_live)
        self.means = (sums[is_live] / self.frames).tolist()
        self.powers = powers[is_live].mean(axis=0)  # the mean square in each bin

    def doubts(self, needed_hz: Sequence[float]) -> Iterator[str]:
        if len(self._dead_channels):
            listed = ", ".join(map(str, self._dead_channels + 1))
            yield f"{self._path} has almost no sound in channel {listed}, which is left out"
        bands = [each * self._density(each) for each in needed_hz]
        empty_hz = [
            each
            for each, band in zip(needed_hz, bands, strict=True)
            if band < mean_square(_EMPTY_BAND_DB) * np.percentile(bands, 90)
        ]
        if empty_hz:
            yield (
                f"{self._path} has almost no sound at {', '.join(f'{each:g}' for each in empty_hz)} Hz. If a filter "
                "removed it, the results there are better than at the real site"
            )

    def _density(self, frequency_hz: float) -> float:
        first, last = np.searchsorted(self.bins_hz, frequency_hz * THIRD_OCTAVE_EDGE ** np.array([-1, 1]))
        return float(self.powers[first : max(last, first + 1)].mean())

    def _read(self, recording: Recording, hop: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The sum of each channel's samples, and its mean square in each bin."""
        # With this window and half overlap, every sample but those at the file's ends counts the same.
        window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
        sums, powers = np.zeros(recording.channels), np.zeros((recording.channels, hop))
        rest, windows = np.empty((0, recording.channels)), 0
        while len(samples := recording.read(_HOPS_PER_READ * hop)):
            if not np.isfinite(samples).all():
                raise StationError(f"{self._path} holds samples that are not numbers")
            sums += samples.sum(axis=0, dtype=float)
            rest = np.concatenate([rest, samples])
            while len(rest) >= 2 * hop:
                frame, rest, windows = rest[: 2 * hop].T, rest[hop:], windows + 1
                powers += np.abs(np.fft.rfft((frame - frame.mean(axis=1)[:, None]) * window)[:, 1:] / hop) ** 2
        return sums, powers / max(windows, 1)


def _full_scale_pa(choice: BackgroundChoice, survey: _Survey, card_rate_hz: int) -> float:
    if choice.full_scale_db is not None:
        return _REFERENCE_PA * amplitude_ratio(choice.full_scale_db)
    weights = 10 ** (a_weighting_db(survey.bins_hz.tolist()) / 10)
    if choice.laeq_db is not None:
        return _REFERENCE_PA * amplitude_ratio(choice.laeq_db) / math.sqrt(weights @ survey.powers)
    shared = survey.bins_hz < card_rate_hz / 2
    own_pa2 = calm_density_pa2_hz(survey.bins_hz[shared], card_rate_hz) * survey.bins_hz[0]
    return math.sqrt((weights[shared] @ own_pa2) / (weights[shared] @ survey.powers[shared]))


def _description(choice: BackgroundChoice, clips: Sequence[Clip]) -> str:
    if choice.full_scale_db is not None:
        level = f"calibrated with a full scale of {choice.full_scale_db:g} dB"
    elif choice.laeq_db is not None:
        level = f"each scaled to an LAeq of {choice.laeq_db:g} dB"
    else:
        level = (
            "each scaled to the A-weighted level of the simulator's own noise, which rises with the wind. For your "
            "site's level, give --background-full-scale-db or --background-laeq-db"
        )
    return f"the background is {len(clips)} recording(s) of {sum(each.duration_s for each in clips):.0f} s, {level}"
