"""What every model takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from propagation.air import Air
from propagation.path import SoundPath


@dataclass(frozen=True)
class Conditions:
    air: Air
    wind_along_path_m_s: float | None = None


@dataclass(frozen=True)
class Predicted:
    """`excess_db` includes `air_db`. `caveats` says how the case lies outside the model's range, if it does."""

    frequency_hz: float
    excess_db: float
    air_db: float
    caveats: tuple[str, ...] = ()


Model = Callable[[SoundPath, Conditions, Sequence[float]], list[Predicted]]
