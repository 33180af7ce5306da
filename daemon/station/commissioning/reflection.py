"""Measures the ground's reflection at the monitor microphone, with one sweep."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np

from daemon.config.schema import Config
from daemon.config.timeline import Span
from daemon.errors import StationError
from daemon.station.commissioning.devices import air_temperature_c
from daemon.station.commissioning.dialogue import number
from daemon.station.commissioning.recorder import Recorder
from daemon.station.commissioning.visit import Visit
from dsp.decibels import amplitude_ratio
from dsp.excitation import Sweeps
from dsp.response import Response, band_response
from propagation.ground.nearby import possible_gains_db
from propagation.ground.nearby_fit import ReflectionFit, fit_reflection

_SWEEP_S, _BACKGROUND_S, _MARGIN_S = 4.0, 2.0, 0.5
_LEAST_TOP_HZ = 1600.0  # The ripple needs a few periods.
_BEYOND_THE_TONES = 1.25  # The fit is least certain at its ends.
_WIDTHS_HZ, _BANDS_PER_RIPPLE, _MOST_BANDS = (4.0, 20.0), 16, 400
_FEWEST_BANDS = 20
_CABLE_DB = 0.15


def ask_temperature_c(visit: Visit) -> float:
    temperature_c = air_temperature_c(visit)
    if temperature_c is None:
        temperature_c = visit.ask("temperature_c", "What is the air temperature, in °C?", number(-60, 60))
    return round(temperature_c, 1)


def sweep(config: Config, drive_dbfs: float, recorder: Recorder) -> Response:
    """The sweep is as strong as one tone. It never goes below the lowest tone, which could harm the loudspeaker."""
    source, monitor = config.source, config.monitor
    assert source and monitor
    low_hz = source.frequencies_hz[0]
    high_hz = min(
        max(_BEYOND_THE_TONES * source.frequencies_hz[-1], _LEAST_TOP_HZ, 2 * low_hz), 0.4 * recorder.sample_rate_hz
    )
    design = Sweeps(low_hz, high_hz, _SWEEP_S, 1)
    samples = np.float32(amplitude_ratio(drive_dbfs)) * np.concatenate(design.parts(recorder.sample_rate_hz))
    take = recorder.play({source.output: samples}, high_hz, _BACKGROUND_S + _MARGIN_S, _MARGIN_S)
    if take.is_clipped(monitor):
        raise StationError("the monitor is overloaded; choose a lower level")
    ripple_hz = 1 / max(config.monitor_placement.delay_s(15), 1e-6)
    width_hz = float(np.clip(ripple_hz / _BANDS_PER_RIPPLE, *_WIDTHS_HZ))
    response = band_response(
        np.concatenate(design.parts(take.rate_hz)),
        take.samples(monitor, Span(-_MARGIN_S, _SWEEP_S + _MARGIN_S)),
        take.samples(monitor, Span(-_BACKGROUND_S - _MARGIN_S, -_MARGIN_S)),
        take.rate_hz,
        np.arange(low_hz, high_hz, width_hz)[: _MOST_BANDS + 1],
    )
    if len(response.frequencies_hz) < _FEWEST_BANDS:
        raise StationError("the sweep was too weak against the noise; choose a higher level, or wait for less wind")
    return response


def find_reflection(visit: Visit, response: Response, temperature_c: float) -> ReflectionFit:
    config = visit.config
    assert config.source and config.path
    placement, tones_hz = config.monitor_placement, config.source.frequencies_hz
    ground = config.path.in_season(winter=config.path.is_winter(visit.bench.clock.now_s())).stretch_at(0).surface
    fit = fit_reflection(*response, placement, ground.flow_resistivity_kpa_s_m2, temperature_c, tones_hz)
    expected_ms = 1000 * placement.delay_s(temperature_c)
    if fit.is_found:
        visit.tell(
            f"The ground's reflection comes {1000 * fit.reflection.delay_s:.2f} ms after the direct sound. The "
            f"config's distance and heights give {expected_ms:.2f} ms."
        )
        return fit
    visit.tell(f"No reflection from the ground was found near the expected delay of {expected_ms:.2f} ms.")
    if visit.confirm("cable", "Is this a test through a cable, or in a room without echoes?"):
        visit.tell("The monitor is taken to have no reflection at all.")
        none = replace(fit.reflection, factors=(0j,) * len(tones_hz))
        return replace(fit, reflection=none, uncertainties_db=(_CABLE_DB,) * len(tones_hz))
    visit.tell("Check the monitor's distance and both heights in the config. As it is, the ground's part is uncertain.")
    fitted_db = [fit.reflection.gain_db(each_hz, temperature_c) for each_hz in tones_hz]
    errors_db = np.abs(possible_gains_db(placement, tuple(tones_hz)) - fitted_db)
    return replace(fit, uncertainties_db=tuple(np.quantile(errors_db, 0.95, axis=0).tolist()))


def as_config(config: Config, fit: ReflectionFit) -> dict[str, Any]:
    reflection = fit.reflection
    return {
        "placement_m": list(vars(config.monitor_placement).values()),
        "temperature_c": reflection.temperature_c,
        "delay_s": round(reflection.delay_s, 7),
        "points": [
            [each_hz, round(abs(factor), 3), round(math.degrees(cmath.phase(factor)), 1)]
            for each_hz, factor in zip(reflection.frequencies_hz, reflection.factors, strict=True)
        ],
    }
