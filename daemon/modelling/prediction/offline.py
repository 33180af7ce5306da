"""Levels from a scenario's source, and its long-term result."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from daemon.config.loading import load_config
from daemon.config.scenario import Scenario
from daemon.errors import StationError
from daemon.modelling.prediction.climate import PERIODS, Climate, read_climate
from daemon.modelling.prediction.jobs import model_with_cache
from daemon.modelling.prediction.long_term import table_cost, weighted_cases
from daemon.storage.store.store import STORE_FILE, Store
from propagation.case import Case, combined, require_within
from propagation.models.model import Cost, Predicted, RefusedError
from propagation.spectrum import Spectrum, mean_loss_db

_A_POLES_HZ = (20.598997, 20.598997, 107.65265, 737.86223)  # IEC 61672-1, Annex E
_A_LOW_PASS_HZ = 12194.217
_WORTH_A_NOTICE_S = 30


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


def admit(model: str, cost: Cost, scenario: Scenario) -> None:
    """Refuse a job that is too large, and print a notice before one that is slow."""
    with refusing(model):
        require_within(cost, scenario.prediction.limit)
    if cost.cpu_s > _WORTH_A_NOTICE_S:
        print(f"{model} may take about {cost.cpu_s:.0f} s.", file=sys.stderr)


def level_db(scenario: Scenario, result: Predicted) -> float | None:
    """At the receiver. None unless the scenario gives the sound power at this frequency."""
    power_db = scenario.source.powers_db.get(result.frequency_hz)
    if power_db is None:
        return None
    return power_db + scenario.emitter.free_field_db(scenario.path.sound_path) - result.excess_db


def a_weighted_total_db(scenario: Scenario, spectrum: Spectrum, results: Sequence[Predicted]) -> float | None:
    """None unless the results cover all of the source's frequencies, since a partial total would be too low."""
    losses_db = [
        -band_db - 20 * math.log10(_a_gain(spectrum.centre_hz(each.frequency_hz)) / _a_gain(1000))
        for each in results
        if (band_db := level_db(scenario, each)) is not None
    ]
    if not losses_db or len(losses_db) < len(scenario.source.powers_db):
        return None
    return 10 * math.log10(len(losses_db)) - mean_loss_db(losses_db)


def _a_gain(hz: float) -> float:
    return math.prod(hz / math.hypot(hz, pole) for pole in _A_POLES_HZ) / (1 + (hz / _A_LOW_PASS_HZ) ** 2)


def long_term_result(scenario: Scenario, case: Case, config_path: Path, data_dir: Path | None) -> LongTerm:
    station = load_config(config_path)
    data_dir = data_dir or station.station.data_dir
    with Store(data_dir / STORE_FILE) as store:
        climate = read_climate(store, station, scenario.path, case.conditions.air)
    cases = {period: weighted_cases(case, scenario.path, climate, period) for period in PERIODS}
    model, periods = model_with_cache(case.model, data_dir), {}
    with refusing(case.model):
        admit(case.model, table_cost(chain(*cases.values()), case.conditions.air, model), scenario)
        for period, shares in cases.items():
            spectra = [each.predict(model)[0] for each in shares]
            periods[period] = [combined(list(band), [*shares.values()]) for band in zip(*spectra, strict=True)]
    return LongTerm(scenario, case, climate, periods)
