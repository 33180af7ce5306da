"""The vertical section from a source to one receiver."""

import math
from dataclasses import dataclass

import numpy as np

from propagation.ground.impedance import Surface

# Ground classes D to G of CNOSSOS-EU: flow resistivity in kPa·s/m², and the ground factor G.
_CLASS_RESISTIVITIES = (200, 500, 2000, 20000)
_CLASS_FACTORS = (1.0, 0.7, 0.3, 0.0)


@dataclass(frozen=True)
class Stretch:
    """Ground from `from_m` to the next stretch. Elevation is linear from one stretch's start to the next."""

    from_m: float
    elevation_m: float
    surface: Surface

    @property
    def porous_share(self) -> float:
        """The ground factor G of the standard methods: as given, or else from the flow resistivity."""
        if self.surface.ground_factor is not None:
            return self.surface.ground_factor
        resistivity = math.log(self.surface.flow_resistivity_kpa_s_m2)
        return float(np.interp(resistivity, np.log(_CLASS_RESISTIVITIES), _CLASS_FACTORS))


@dataclass(frozen=True)
class Barrier:
    """A thin screen that lets no sound through and has no ends. Its height is above the local ground."""

    at_m: float
    height_m: float


@dataclass(frozen=True)
class Foliage:
    """Trees or shrubs too dense to see through. Their height is above the local ground."""

    from_m: float
    to_m: float
    height_m: float


@dataclass(frozen=True)
class SoundPath:
    """`distance_m` is horizontal. Heights are above the local ground.

    Stretches may begin beyond the receiver, where they only set the slope. Barriers are in order, and lie between
    the source and the receiver.
    """

    distance_m: float
    source_height_m: float
    receiver_height_m: float
    ground: tuple[Stretch, ...]
    barriers: tuple[Barrier, ...] = ()
    foliage: tuple[Foliage, ...] = ()

    def elevation_m(self, at_m: float) -> float:
        starts_m = [stretch.from_m for stretch in self.ground]
        return float(np.interp(at_m, starts_m, [stretch.elevation_m for stretch in self.ground]))

    @property
    def source(self) -> tuple[float, float]:
        """Range and elevation."""
        return 0.0, self.elevation_m(0) + self.source_height_m

    @property
    def receiver(self) -> tuple[float, float]:
        return self.distance_m, self.elevation_m(self.distance_m) + self.receiver_height_m

    @property
    def straight_distance_m(self) -> float:
        return math.dist(self.source, self.receiver)

    def terrain(self, from_m: float = 0.0, to_m: float | None = None) -> list[tuple[float, float]]:
        """Range and elevation at both ends, and wherever a stretch begins between them."""
        to_m = self.distance_m if to_m is None else to_m
        inner = [(each.from_m, each.elevation_m) for each in self.ground if from_m < each.from_m < to_m]
        return [(from_m, self.elevation_m(from_m)), *inner, (to_m, self.elevation_m(to_m))]

    def stretch_at(self, at_m: float) -> Stretch:
        return next((stretch for stretch in reversed(self.ground) if stretch.from_m <= at_m), self.ground[0])

    def mean_ground_factor(self, from_m: float, to_m: float) -> float:
        if to_m <= from_m:
            return self.stretch_at(from_m).porous_share
        ends_m = [stretch.from_m for stretch in self.ground[1:]] + [math.inf]
        weighted_m = sum(
            stretch.porous_share * max(0.0, min(end_m, to_m) - max(stretch.from_m, from_m))
            for stretch, end_m in zip(self.ground, ends_m, strict=True)
        )
        return weighted_m / (to_m - from_m)
