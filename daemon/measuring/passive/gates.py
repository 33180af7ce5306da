"""The reasons for which a window gives no result at a receiver."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.measuring.passive.band_levels import BandLevels, Floats, a_weighted_db, stated_squares
from daemon.records import ExcessStatus, ShotWeather
from dsp.decibels import mean_square
from propagation.weather.stability import wind_at_m_s

_DEAD_BELOW_DB = 5.0  # in all bands together; a microphone's own noise is louder
_DEAD_BELOW_BACKGROUND_DB = 20.0


class Gate(NamedTuple):
    status: ExcessStatus
    reason: str


class Gates:
    def __init__(self, config: Config) -> None:
        assert config.passive and config.path and config.reference
        self._config, self._rules, self._path, self._reference = config, config.passive, config.path, config.reference
        self._spectrum = config.passive.spectrum
        self._interference_microphones = [each for each in config.microphones if each.role == "interference"]

    def background(self, microphone: MicrophoneConfig) -> Floats | None:
        return stated_squares(microphone.background_db or self._rules.background_db, self._spectrum)

    def closed(self, receiver: MicrophoneConfig, heard: Mapping[str, BandLevels], weather: ShotWeather) -> Gate | None:
        """The first reason that rejects the window in all bands, or None."""
        for microphone in (receiver, self._reference, *self._interference_microphones):
            if gate := self._microphone(microphone, heard[microphone.name].during(heard[receiver.name])):
                return gate
        return self._weather(receiver, weather)

    def weak_source(self, near: BandLevels, far: BandLevels, spreading_db: float) -> Gate | None:
        near_db, far_db = (a_weighted_db(each.means, self._spectrum) or 0.0 for each in (near, far))
        if near_db < (self._rules.least_reference_db or 0):
            return Gate("weak_source", f"the reference reads only {near_db:.1f} dB(A)")
        # Favourable weather and ground can cancel the spreading loss in one band, but hardly in all bands.
        if near_db - far_db < spreading_db / 4:
            return Gate("weak_source", "the level at the reference is hardly above that at the receiver")
        return None

    def interfered(self, own: BandLevels, heard: Mapping[str, BandLevels]) -> NDArray[np.bool_]:
        """For each band, whether interfering sources may affect the levels in `own`."""
        arriving = np.zeros(len(own.means))
        for microphone in self._interference_microphones:
            arriving += heard[microphone.name].during(own).means / mean_square(microphone.interference_loss_db)
        return arriving * mean_square(self._rules.interference_margin_db) > own.means

    def _microphone(self, microphone: MicrophoneConfig, heard: BandLevels) -> Gate | None:
        name, background = microphone.name, self.background(microphone)
        coverage_pct = 100 * heard.duration_s / self._config.weather.period_s
        if heard.calibrator:
            return Gate("calibration", f"a calibrator was in use at {name}")
        if heard.failed:
            return Gate("microphone_fault", f"{name} failed its check")
        if coverage_pct < self._rules.least_coverage_pct or len(heard.times_s) < 2:
            return Gate("incomplete", f"only {coverage_pct:.0f} % of the window is usable")
        if heard.clipped:
            return Gate("clipped", f"{name} was overloaded")
        is_silent = heard.means.sum() < mean_square(_DEAD_BELOW_DB) or not heard.means.all()
        if is_silent or (
            background is not None and all(heard.means * mean_square(_DEAD_BELOW_BACKGROUND_DB) < background)
        ):
            return Gate("microphone_fault", f"{name} reads far below any plausible background")
        return None

    def _weather(self, receiver: MicrophoneConfig, weather: ShotWeather) -> Gate | None:
        if (weather.rain_mm_h or 0) > self._rules.most_rain_mm_h:
            return Gate("rain", f"{weather.rain_mm_h:.2g} mm/h of rain")
        if weather.wind_speed_m_s is None or weather.wind_height_m is None:
            is_needed = self._rules.needs_wind and self._config.weather.instruments
            return Gate("wind_unknown", "no instrument gave the wind") if is_needed else None
        height_m = max(self._path.to(each).receiver_height_m for each in (receiver, self._reference))
        wind_m_s = wind_at_m_s(
            height_m, weather.wind_speed_m_s, weather.wind_height_m, self._config.weather.roughness_m
        )
        if wind_m_s > self._rules.most_wind_m_s:
            return Gate("wind_noise", f"{wind_m_s:.1f} m/s of wind at {height_m:g} m")
        return None
