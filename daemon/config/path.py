"""The section that describes the way from the source to the receivers."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from daemon.config.base import Section
from daemon.config.site import MicrophoneConfig
from propagation.ground.impedance import Surface
from propagation.path import SoundPath, Stretch


class GroundConfig(Section):
    from_m: float = Field(ge=0)
    """Where the stretch begins. The first begins at 0, and each lasts until the next."""
    elevation_m: float = Field(0, ge=-500, le=9000)
    """Of the ground where the stretch begins."""
    flow_resistivity_kpa_s_m2: float = Field(ge=1, le=1e9)
    """About 30 for snow, 200 for pasture and 20000 for asphalt."""
    ground_factor: float | None = Field(None, ge=0, le=1)
    """G of ISO 9613-2. By default it follows from the flow resistivity."""


class PathConfig(Section):
    distance_m: float = Field(ge=1, le=30_000)
    """Horizontally from the source to the receiver."""
    bearing_deg: float | None = Field(None, ge=0, le=360)
    """Where the sound travels to, clockwise from true north. A station needs it."""
    source_height_m: float = Field(gt=0, le=500)
    """Above the ground."""
    receiver_height_m: float = Field(gt=0, le=500)
    """Above the ground."""
    ground: list[GroundConfig] = Field(min_length=1, max_length=1000)

    @model_validator(mode="after")
    def _stretches_in_order(self) -> Self:
        starts_m = [stretch.from_m for stretch in self.ground]
        if starts_m[0] != 0 or any(a >= b for a, b in pairwise(starts_m)):
            raise ValueError("expected the from_m of the ground stretches to begin at 0 and rise")
        return self

    @property
    def sound_path(self) -> SoundPath:
        ground = tuple(
            Stretch(
                each.from_m, each.elevation_m, Surface(each.flow_resistivity_kpa_s_m2, ground_factor=each.ground_factor)
            )
            for each in self.ground
        )
        return SoundPath(self.distance_m, self.source_height_m, self.receiver_height_m, ground)

    def is_winter(self, time_s: float) -> bool:
        """Whether the winter ground holds."""
        return False

    def to(self, microphone: MicrophoneConfig) -> SoundPath:
        usual_height_m = self.source_height_m if microphone.role == "monitor" else self.receiver_height_m
        bearing = math.radians(self.bearing_deg or 0)
        east_m = self.distance_m * math.sin(bearing) + (microphone.east_m or 0)
        north_m = self.distance_m * math.cos(bearing) + (microphone.north_m or 0)
        distance_m = microphone.distance_m or round(math.hypot(east_m, north_m), 6)
        return replace(self.sound_path, distance_m=distance_m, receiver_height_m=microphone.height_m or usual_height_m)
