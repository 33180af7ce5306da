"""One more result from receivers that stand together. A member that is faulty or clipped is left out."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from daemon.config.combination import Combination
from daemon.config.schema import Config
from daemon.measuring.shot.capture import Capture
from daemon.measuring.shot.excess import is_microphone_fault
from daemon.measuring.shot.reception import heard_tones
from daemon.records import HeardTone, Reception


def combined_tones(
    config: Config, capture: Capture, receptions: Sequence[Reception], tones: Sequence[HeardTone]
) -> Iterator[HeardTone]:
    """`receptions` and `tones` are those of the single microphones."""
    for combination in config.combinations:
        names = [each.channel for each in _used(combination, receptions, tones)]
        members = [each for each in combination.members if each.name in names]
        yield from heard_tones(receptions[0].time_s, combination.name, capture.combined_tones(members))


def combined_receptions(
    config: Config, receptions: Sequence[Reception], tones: Sequence[HeardTone]
) -> Iterator[Reception]:
    """These stand for the members when the loss is computed. They are not stored."""
    for combination in config.combinations:
        if used := _used(combination, receptions, tones):
            # One calibrator serves all members, so their systematic errors do not average out.
            names = "distance_m", "systematic_uncertainty_db"
            values = {name: [getattr(each, name) for each in used] for name in names}
            means = {name: None if None in each else fmean(each) for name, each in values.items()}
            yield used[0].model_copy(update=means | {"channel": combination.name})


def _used(combination: Combination, receptions: Sequence[Reception], tones: Sequence[HeardTone]) -> list[Reception]:
    """If no member is usable, one stands for all, so that the result gets its status."""
    names = [each.name for each in combination.members]
    members = [each for each in receptions if each.channel in names]
    own = {name: [tone for tone in tones if tone.channel == name] for name in names}
    working = [each for each in members if not any(is_microphone_fault(each, tone) for tone in own[each.channel])]
    unclipped = [each for each in working if not any(tone.status == "clipped" for tone in own[each.channel])]
    return unclipped or working[:1] or members[:1]
