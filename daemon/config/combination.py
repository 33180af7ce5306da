"""Receivers that stand together, and whose tones are combined into one more result."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from daemon.config.path import PathConfig
from daemon.config.site import MicrophoneConfig
from propagation.path import SoundPath

# Within these limits, the mean distance gives the mean spreading to 0.05 dB, and one span of time holds every burst.
_MOST_SPREAD_SHARE, _MOST_SPREAD_M = 0.1, 50.0


class Combination(NamedTuple):
    name: str
    members: list[MicrophoneConfig]

    def mean_path(self, path: PathConfig) -> SoundPath:
        """This only describes the place. Predictions use the path of each member."""
        paths = [path.to(each) for each in self.members]
        place = {
            "distance_m": round(fmean(each.distance_m for each in paths), 3),
            "height_m": round(fmean(each.receiver_height_m for each in paths), 3),
        }
        return path.to(self.members[0].model_copy(update=place))

    def require_usable(self, path: PathConfig) -> None:
        where = f"microphones.combined: {self.name!r}"
        if len(self.members) < 2 or any(each.role != "receiver" for each in self.members):
            raise ValueError(f"{where} needs two or more microphones, and all must be receivers")
        distances_m = [path.to(each).straight_distance_m for each in self.members]
        allowed_m = min(_MOST_SPREAD_SHARE * min(distances_m), _MOST_SPREAD_M)
        if (spread_m := max(distances_m) - min(distances_m)) > allowed_m:
            raise ValueError(
                f"{where} has microphones whose distances from the source differ by {spread_m:.1f} m; "
                f"expected at most {allowed_m:.1f} m"
            )


def combinations_of(microphones: Sequence[MicrophoneConfig]) -> list[Combination]:
    members = defaultdict(list)
    for each in microphones:
        if each.combined:
            members[each.combined].append(each)
    return [Combination(*each) for each in members.items()]
