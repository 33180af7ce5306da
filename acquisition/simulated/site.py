"""The equipment of the simulated site."""

from collections.abc import Sequence
from dataclasses import dataclass

from acquisition.simulated.ground import NearGround


@dataclass(frozen=True)
class Microphone:
    name: str
    input: int  # from 0
    full_scale_db: float
    distance_m: float  # straight from the loudspeaker
    height_m: float
    place_m: tuple[float, float] | None = None  # east and north of the array's origin
    response_db: Sequence[float] | float = 0.0  # at each tone


@dataclass(frozen=True)
class Loudspeaker:
    """`power_db` is L_W + D of a full-scale sine at each of `frequencies_hz`, which are in ascending order."""

    output: int  # from 0
    bearing_deg: float
    array_distance_m: float
    frequencies_hz: Sequence[float]
    power_db: Sequence[float]
    distortion_pct: float = 0.0  # the second harmonic of a full-scale sine, and likewise the third


@dataclass(frozen=True)
class Site:
    sample_rate_hz: int
    microphones: Sequence[Microphone]
    loudspeaker: Loudspeaker | None = None
    injection_output: int | None = None
    ground: NearGround | None = None  # Without it, the ground adds a smooth gain that has no dips.
    calibrator_db: float = 94.0
