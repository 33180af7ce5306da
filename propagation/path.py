"""The vertical section from a source to one receiver."""

import math
from dataclasses import dataclass

import numpy as np

# Ground classes D to G of CNOSSOS-EU: flow resistivity in kPa·s/m², and the ground factor G.
_CLASS_RESISTIVITIES = (200, 500, 2000, 20000)
_CLASS_FACTORS = (1.0, 0.7, 0.3, 0.0)


@dataclass(frozen=True)
class Stretch:
    """Ground from `from_m` to the next stretch. Elevation runs straight from one stretch's start to the next."""

    from_m: float
    elevation_m: float
    flow_resistivity_kpa_s_m2: float
    ground_factor: float | None = None

    @property
    def porous_share(self) -> float:
        """G of the standard methods: as given, or else from the flow resistivity."""
        if self.ground_factor is not None:
            return self.ground_factor
        resistivity = math.log(self.flow_resistivity_kpa_s_m2)
        return float(np.interp(resistivity, np.log(_CLASS_RESISTIVITIES), _CLASS_FACTORS))


@dataclass(frozen=True)
class SoundPath:
    """`distance_m` is horizontal. Heights are above the local ground."""

    distance_m: float
    source_height_m: float
    receiver_height_m: float
    ground: tuple[Stretch, ...]

    def elevation_m(self, at_m: float) -> float:
        starts_m = [stretch.from_m for stretch in self.ground]
        return float(np.interp(at_m, starts_m, [stretch.elevation_m for stretch in self.ground]))

    @property
    def straight_distance_m(self) -> float:
        source_m = self.elevation_m(0) + self.source_height_m
        receiver_m = self.elevation_m(self.distance_m) + self.receiver_height_m
        return math.hypot(self.distance_m, receiver_m - source_m)

    def mean_ground_factor(self, from_m: float, to_m: float) -> float:
        ends_m = [stretch.from_m for stretch in self.ground[1:]] + [math.inf]
        weighted_m = sum(
            stretch.porous_share * max(0.0, min(end_m, to_m) - max(stretch.from_m, from_m))
            for stretch, end_m in zip(self.ground, ends_m, strict=True)
        )
        return weighted_m / (to_m - from_m)
