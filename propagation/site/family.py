"""Fits the family of one tone: one regression (a member) for each set of sensors that may remain after failures."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from propagation.site import censored
from propagation.site.inputs import HOUR, INPUTS, SEASON, Flags, Sensor, Shots, calendar_inputs, months
from propagation.site.member import fit_member
from propagation.site.model import Member, ToneModel
from propagation.site.terms import Scale, short

FEWEST_SHOTS = 36
FEWEST_MEASURED = 20
FEWEST_DAYS = 1.5
MOST_SHOTS = 20_000
_MONTHS_FOR_A_SEASON = 11  # With fewer months, any slow drift would be mistaken for a seasonal effect.
_SHOTS_FOR_A_NEW_SENSOR = (0.25, 30)  # A new sensor must cover this share of all shots, or this many days.
_COMMONEST_PATTERNS = 3
_SAME_SHOTS = 1.1

# The sensors that remain when the soundings, the sonic, a mast instrument, the thermometer or all anemometers fail.
_SENSORS_LEFT: tuple[set[Sensor], ...] = (
    {"calendar", "wind", "air", "base", "mast", "sonic", "upper_air"},
    {"calendar", "wind", "air", "base", "mast", "sonic"},
    {"calendar", "wind", "air", "base", "mast"},
    {"calendar", "wind", "air", "base", "sonic"},
    {"calendar", "wind", "air", "base"},
    {"calendar", "wind", "air", "mast", "sonic"},
    {"calendar", "wind", "air"},
    {"calendar", "wind", "sonic"},
    {"calendar", "wind"},
    {"calendar", "air"},
    {"calendar"},
)
# The inputs that a scenario can give. A running station does not use the curvature, because the method of computing it
# changes when a sensor fails.
_SCENARIOS = [
    {"temperature_c", "relative_humidity_pct", "winter", *more}
    for more in (
        ["curvature_per_m"],
        ["curvature_per_m", "base_db"],
        ["wind_along_path_m_s"],
        ["wind_along_path_m_s", *HOUR, *SEASON],
    )
]


def fit_tone(channel: str, frequency_hz: float, shots: Shots) -> ToneModel:
    tone = ToneModel(
        channel=channel,
        frequency_hz=frequency_hz,
        shots=len(shots),
        below_noise=int(shots.below_noise.sum()),
        too_little_data=_shortage(shots),
    )
    if tone.too_little_data:
        return tone
    if len(shots) > MOST_SHOTS:
        # At random, since taking every nth shot could pick the same hours of each day.
        thinned = shots.take(np.sort(np.random.default_rng(0).choice(len(shots), MOST_SHOTS, replace=False)))
        shots = shots if _shortage(thinned) else thinned
    shots = replace(shots, inputs={**shots.inputs, **calendar_inputs(shots.time_s)})
    known = {name: np.isfinite(shots.inputs[name]) for name in INPUTS if name in shots.inputs}
    scales = {name: Scale.of(name, shots.inputs[name][rows]) for name, rows in known.items() if rows.any()}
    seen_months = np.unique(months(shots.time_s)).tolist()
    useful = {
        name: known[name]
        for name, scale in scales.items()
        if (scale.deviation or name == "base_db")
        and (name not in SEASON or len(seen_months) >= _MONTHS_FOR_A_SEASON)
        and _is_established(shots, known[name])
    }
    return tone.model_copy(
        update={
            "months": seen_months,
            "highest_measured_db": short(shots.excess_db[~shots.below_noise].max()),
            "scales": scales,
            "members": _unrivalled(list(_members(shots, useful, scales))),
        }
    )


def _shortage(shots: Shots) -> str | None:
    measured = int((~shots.below_noise).sum())
    if len(shots) < FEWEST_SHOTS or shots.days < FEWEST_DAYS:
        return f"{len(shots)} shots in {shots.days:.1f} days; it takes {FEWEST_SHOTS} shots and {FEWEST_DAYS:g} days"
    if measured < FEWEST_MEASURED:
        return f"{measured} of {len(shots)} shots were above the noise; it takes {FEWEST_MEASURED}"
    return None


def _is_established(shots: Shots, known: Flags) -> bool:
    """Whether the `known` shots are a large enough share, or cover enough days.

    A member fitted to a few lucky days would look better than the others.
    """
    share, days = _SHOTS_FOR_A_NEW_SENSOR
    return bool(known.mean() >= share or shots.take(known).days >= days)


def _offers(known: Mapping[str, Flags]) -> list[tuple[str, ...]]:
    """The sets of inputs for which to fit a member, largest first."""
    live = [name for name in known if INPUTS[name].sensor != "profile"]
    offers = [tuple(name for name in live if INPUTS[name].sensor in left) for left in _SENSORS_LEFT]
    # Single inputs drop out too: some in a calm, the humidity when only a sonic is left.
    patterns = Counter(np.asarray(sum(known[name] * (1 << bit) for bit, name in enumerate(live))).ravel().tolist())
    for pattern, _ in patterns.most_common(_COMMONEST_PATTERNS):
        offers.append(tuple(name for bit, name in enumerate(live) if pattern >> bit & 1))
    offers += [tuple(name for name in known if name in scenario) for scenario in _SCENARIOS]
    return sorted(dict.fromkeys([*offers, ()]), key=len, reverse=True)


def _members(shots: Shots, known: Mapping[str, Flags], scales: Mapping[str, Scale]) -> Iterator[Member]:
    def complete(names: Sequence[str]) -> Flags:
        return np.asarray(np.all([np.ones(len(shots), dtype=bool), *(known[name] for name in names)], axis=0))

    climate = censored.normal(shots.excess_db, shots.below_noise)
    done: list[tuple[set[str], Member]] = []
    for offer in _offers(known):
        rows = complete(offer)
        # Skip this set if an earlier member could choose from all these inputs and used no others. The fit would only
        # give that member again.
        if any(
            set(member.inputs) <= set(offer) <= offered and rows.sum() <= _SAME_SHOTS * member.shots
            for offered, member in done
        ):
            continue
        own = shots if rows.all() else shots.take(rows)
        if _shortage(own) or not _is_established(shots, rows):
            continue
        member = fit_member(own, offer, scales, climate)
        done.append((set(offer), member))
        # The member is used whenever its own inputs are available, so it must be fitted to all such shots.
        while (rows := complete(member.inputs)).sum() > _SAME_SHOTS * member.shots:
            member = fit_member(shots.take(rows), member.inputs, scales, climate)
        yield member


def _unrivalled(members: list[Member]) -> list[Member]:
    """The members, best first. A member is left out if a better one needs only inputs that it needs too."""
    ranked: list[Member] = []
    for member in sorted(members, key=lambda member: (-member.gain, len(member.inputs))):
        if not any(set(better.inputs) <= set(member.inputs) for better in ranked):
            ranked.append(_no_narrower(member, ranked))
    return ranked


def _no_narrower(member: Member, better: Sequence[Member]) -> Member:
    """Widen the member's interval to that of the best member fitted to about as many shots, if it is narrower.

    Less information about the same shots cannot make a prediction more certain, though by chance it can look so.
    """
    peers = [each for each in better if max(each.shots, member.shots) <= _SAME_SHOTS * min(each.shots, member.shots)]
    if not peers or not 0 < member.interval_db < peers[0].interval_db:
        return member
    spreads = tuple(short(each * peers[0].interval_db / member.interval_db) for each in member.interval_spreads)
    return member.model_copy(update={"interval_db": peers[0].interval_db, "interval_spreads": spreads})
