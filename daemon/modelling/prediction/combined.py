"""The prediction for combined microphones: the loss of the mean energy at the members that were used."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from daemon.config.combination import Combination
from daemon.records import Excess
from propagation.models.model import Predicted
from propagation.spectrum import mean_loss_db

ByTone = Mapping[tuple[str, float], Predicted]  # by channel and frequency


def combined_predictions(combination: Combination, measured: Sequence[Excess], predicted: ByTone) -> ByTone:
    members = [each for each in measured if each.channel in (member.name for member in combination.members)]
    used = [each for each in members if each.status not in ("microphone_fault", "clipped")] or members
    return {
        (combination.name, frequency_hz): _mean(
            [predicted[each.channel, frequency_hz] for each in used if each.frequency_hz == frequency_hz]
        )
        for frequency_hz in {each.frequency_hz for each in used}
    }


def _mean(parts: Sequence[Predicted]) -> Predicted:
    """The members are taken to fade together, which gives the widest interval."""
    lowers_db = [each.lower_db for each in parts if each.lower_db is not None]
    uppers_db = [each.upper_db for each in parts if each.upper_db is not None]
    spreads_db = [each.spread_db for each in parts if each.spread_db is not None]
    return Predicted(
        parts[0].frequency_hz,
        mean_loss_db([each.excess_db for each in parts]),
        fmean(each.air_db for each in parts),
        tuple(dict.fromkeys(caveat for each in parts for caveat in each.caveats)),
        fmean(spreads_db) if spreads_db else None,
        mean_loss_db(lowers_db) if lowers_db else None,
        mean_loss_db(uppers_db) if uppers_db else None,
    )
