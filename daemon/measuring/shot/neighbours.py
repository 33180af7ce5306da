"""How much each microphone's level differs from the others in its group."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median, median_high

from dsp.tones.detector import Tone

_ENOUGH_TONES = 3  # One or two can lie in a dip of the ground effect.


def differences_db(
    backgrounds_db: Mapping[str, float | None], tones: Mapping[str, Sequence[Tone]], tolerance_db: float
) -> dict[str, float]:
    """The difference of each microphone's level from the group's level.

    The shot's tones are compared if enough of them were received, because self-noise hides a quiet background.
    Otherwise the backgrounds are compared. The group's level is the upper median, so that of two microphones the
    quieter one is the suspect.
    """
    levels_db = {name: level_db for name, level_db in backgrounds_db.items() if level_db is not None}
    if len(levels_db) < 2:
        return {}
    names = [name for name in levels_db if name in tones]
    by_tones_db = defaultdict(list)
    for same_tone in zip(*(tones[name] for name in names), strict=True):
        received = {
            name: (tone.level_db, tone.status)
            for name, tone in zip(names, same_tone, strict=True)
            if tone.level_db is not None
        }
        if len(received) < 2:
            continue
        usual_db, usual_status = sorted(received.values())[len(received) // 2]
        for name, (level_db, status) in received.items():
            # An upper bound is used only if it already shows that the level is too low.
            if usual_status == "measured" and (status == "measured" or level_db < usual_db - tolerance_db):
                by_tones_db[name].append(level_db - usual_db)
    usual_db = median_high(levels_db.values())
    return {
        name: median(by_tones_db[name]) if len(by_tones_db[name]) >= _ENOUGH_TONES else level_db - usual_db
        for name, level_db in levels_db.items()
    }
