"""The geometry of a ground measurement, as options or a table give it."""

from collections.abc import Sequence

from daemon.config.suggestions import one_of
from propagation.ground.level_difference import GEOMETRIES, Geometry


def given_geometry(name: str | None, lengths_m: Sequence[float | None]) -> Geometry | None:
    """From a name, or from the four lengths in the order of `Geometry`. Raises ValueError."""
    named = GEOMETRIES[one_of("-".join(name.lower().replace("_", " ").split()), GEOMETRIES)] if name else None
    known_m = [length_m for length_m in lengths_m if length_m is not None]
    if not known_m:
        return named
    if len(known_m) < len(lengths_m):
        raise ValueError("expected all four lengths: source, upper, lower and range")
    if named and named != Geometry(*known_m):
        raise ValueError(f"the four lengths are not those of {name} ({named})")
    return Geometry(*known_m)
