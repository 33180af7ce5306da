"""Surfaces by name, from Table X of Defrance et al. (2007) and the ground classes of CNOSSOS-EU."""

import math

from propagation.ground.impedance import Surface

RIGID = Surface(math.inf, "rigid")

PRESETS: dict[str, Surface] = {
    "fresh-snow": Surface(5, thickness_m=0.3),
    "old-snow": Surface(30, thickness_m=0.3),
    "moss": Surface(12.5),
    "forest-floor": Surface(8, "exponential-porosity", porosity_decay_per_m=25),
    "loose-soil": Surface(80),
    "grass": Surface(200),
    "compacted-lawn": Surface(500),
    "compacted-soil": Surface(2000),
    "ballast": Surface(3, "hamet", porosity=0.3, tortuosity=3, thickness_m=0.4),
    "porous-asphalt": Surface(5, "hamet", porosity=0.2, tortuosity=5, thickness_m=0.04, ground_factor=0),
    "porous-concrete": Surface(10, "hamet", porosity=0.25, tortuosity=4, thickness_m=0.1, ground_factor=0),
    "mineral-wool": Surface(50, "hybrid", porosity=0.9, tortuosity=2.5, thickness_m=0.1),
    "asphalt": Surface(20_000),
    "concrete": RIGID,
    "ice": RIGID,
    "water": RIGID,
}
