"""Levels from a scenario's source, and its long-term result."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from daemon.config.loading import load_config
from daemon.config.scenario import Scenario
from daemon.errors import StationError
from daemon.prediction.jobs import model_with_cache
from daemon.prediction.long_term import PERIODS, Climate, read_climate, table_cost, weighted_cases
from daemon.store.store import STORE_FILE, Store
from propagation.case import Case, combined, require_within
from propagation.models.model import Predicted, RefusedError
from propagation.spectrum import mean_loss_db

_A_POLES_HZ = (20.598997, 20.598997, 107.65265, 737.86223)  # IEC 61672-1, Annex E
_A_LOW_PASS_HZ = 12194.217


@dataclass(frozen=True)
class LongTerm:
    """`periods` holds the spectrum of each of PERIODS."""

    scenario: Scenario
    case: Case
    climate: Climate
    periods: dict[str, list[Predicted]]


@contextmanager
def refusing(model: str) -> Iterator[None]:
    try:
        yield
    except RefusedError as error:
        raise StationError(f"{model} refuses this scenario: {error}") from None


def level_db(scenario: Scenario, result: Predicted) -> float | None:
    """At the receiver. None unless the scenario gives the sound power at this frequency."""
    power_db = scenario.source.powers_db.get(result.frequency_hz)
    if power_db is None:
        return None
    return power_db + scenario.emitter.free_field_db(scenario.path.sound_path) - result.excess_db


def a_weighted_db(levels_db: Mapping[float, float]) -> float:
    """The sum of levels, each under its exact frequency."""

    def gain(hz: float) -> float:
        return math.prod(hz / math.hypot(hz, pole) for pole in _A_POLES_HZ) / (1 + (hz / _A_LOW_PASS_HZ) ** 2)

    losses_db = [-db - 20 * math.log10(gain(hz) / gain(1000)) for hz, db in levels_db.items()]
    return 10 * math.log10(len(losses_db)) - mean_loss_db(losses_db)


def long_term_result(scenario: Scenario, case: Case, config_path: Path, data_dir: Path | None) -> LongTerm:
    station = load_config(config_path)
    data_dir = data_dir or station.station.data_dir
    with Store(data_dir / STORE_FILE) as store:
        climate = read_climate(store, station, scenario.path, case.conditions.air)
    cases = {period: weighted_cases(case, scenario.path, climate, period) for period in PERIODS}
    model, periods = model_with_cache(case.model, data_dir), {}
    with refusing(case.model):
        require_within(table_cost(chain(*cases.values()), case.conditions.air), scenario.prediction.limit)
        for period, counts in cases.items():
            spectra = [each.predict(model)[0] for each in counts]
            periods[period] = [combined(list(band), [*counts.values()]) for band in zip(*spectra, strict=True)]
    return LongTerm(scenario, case, climate, periods)
