"""From the levels of one window to its results."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from daemon.config.schema import Config
from daemon.config.site import MicrophoneConfig
from daemon.measuring.calibration.sensitivities import Sensitivities, Sensitivity
from daemon.measuring.passive.band_levels import BandLevels, a_weighted_db, a_weights, decibels
from daemon.measuring.passive.bands import Band, compare, signals
from daemon.measuring.passive.gates import Gate, Gates
from daemon.records import Excess, Level, Loss, ShotWeather
from propagation.relative import absorptions_db, spreading_db
from propagation.sources import Source

# Bands without a result may hold up to this share of the A-weighted sum. That changes the sum by 0.5 dB at most.
_UNCERTAIN_SHARE = 0.1
_REASONS = {
    "below_noise": "the source is too near the background",
    "weak_source": "the source is too near the background at the reference",
    "disturbed": "the levels do not follow those of the reference",
    "interference": "an interferer is too loud",
}


class WindowAnalysis:
    def __init__(self, config: Config, sensitivities: Sensitivities | None = None) -> None:
        self._sensitivities = sensitivities
        assert config.passive and config.path and config.reference
        self._config, self._path, self._reference = config, config.path, config.reference
        self._spectrum, self._margin_db = config.passive.spectrum, config.passive.background_margin_db
        self._source, self._gates = Source(config.path.line), Gates(config)

    def results(self, levels: Sequence[Level], weather: ShotWeather) -> list[Excess | Loss]:
        """`levels` are those of all microphones, and `weather` has the time at which the window began."""
        heard = {
            microphone.name: BandLevels.of(
                [each for each in levels if each.channel == microphone.name],
                self._spectrum,
                self._config.levels.interval_s,
            )
            for microphone in self._config.microphones
        }
        return [record for each in self._config.receivers for record in self._records(each, heard, weather)]

    def _records(
        self, receiver: MicrophoneConfig, heard: Mapping[str, BandLevels], weather: ShotWeather
    ) -> Iterator[Excess | Loss]:
        near = heard[self._reference.name].during(heard[receiver.name])
        far = heard[receiver.name].during(near)
        paths = self._path.to(receiver), self._path.to(self._reference)
        spread_db, count = spreading_db(self._source, *paths), len(self._spectrum.frequencies_hz)
        pair = {each.name: self._sensitivity(each) for each in (receiver, self._reference)}
        wrong = [name for name, sensitivity in pair.items() if sensitivity.problem]
        gate = Gate("microphone_fault", f"the sensitivity of {wrong[0]} is not right") if wrong else None
        gate = self._gates.closed(receiver, heard, weather) or gate or self._gates.weak_source(near, far, spread_db)
        systematic_db = math.hypot(*(each.uncertainty_db for each in pair.values()))
        bands = [Band(gate.status, 0, 0)] * count if gate else self._bands(receiver, near, far, heard)
        airs_db = absorptions_db(self._source, *paths, weather.air, self._spectrum) if weather.air else None
        for index, band in enumerate(bands):
            has_number = band.status in ("measured", "below_noise")
            yield Excess(
                time_s=weather.time_s,
                channel=receiver.name,
                frequency_hz=self._spectrum.frequencies_hz[index],
                width=self._spectrum.width,
                status=band.status,
                excess_db=decibels(band.near / band.far) - spread_db if has_number else None,
                uncertainty_db=band.uncertainty_db if has_number else None,
                systematic_uncertainty_db=systematic_db if has_number else None,
                level_db=decibels(band.far) if band.status == "measured" else None,
                reference_level_db=decibels(band.near) if has_number else None,
                air_db=airs_db[index] if airs_db else None,
            )
        gate, loss_db = (gate, None) if gate else self._broadband(bands, near, far)
        yield Loss(
            time_s=weather.time_s,
            channel=receiver.name,
            reference=self._reference.name,
            status=gate.status if gate else "measured",
            reason=gate.reason if gate else None,
            duration_s=far.duration_s,
            loss_db=loss_db,
            spreading_db=spread_db,
            laeq_db=a_weighted_db(far.means, self._spectrum),
            reference_laeq_db=a_weighted_db(near.means, self._spectrum),
        )

    def _sensitivity(self, microphone: MicrophoneConfig) -> Sensitivity:
        return self._sensitivities.of(microphone) if self._sensitivities else Sensitivity(microphone.uncertainty_db)

    def _bands(
        self, receiver: MicrophoneConfig, near: BandLevels, far: BandLevels, heard: Mapping[str, BandLevels]
    ) -> list[Band]:
        at_reference = signals(near, self._gates.background(self._reference), self._margin_db)
        at_receiver = signals(far, self._gates.background(receiver), self._margin_db)
        distance_m = self._config.distance_m(receiver)
        bands = [compare(*pair, far.duration_s, distance_m) for pair in zip(at_reference, at_receiver, strict=True)]
        # A `below_noise` bound stays valid with interference at the receiver, but not with interference at the
        # reference.
        for own, spoiled in ((far, ("measured", "disturbed")), (near, ("measured", "disturbed", "below_noise"))):
            bands = [
                replace(band, status="interference") if is_interfered and band.status in spoiled else band
                for band, is_interfered in zip(bands, self._gates.interfered(own, heard), strict=True)
            ]
        return bands

    def _broadband(self, bands: Sequence[Band], near: BandLevels, far: BandLevels) -> tuple[Gate | None, float | None]:
        """The A-weighted loss, from the sums over all bands.

        If too much of the sound is in bands that were not measured, the loss gets the status of those bands.
        """
        weights = a_weights(self._spectrum)
        shares = np.maximum(*(each.means * weights / (each.means @ weights) for each in (near, far)))
        statuses = np.array([band.status for band in bands])
        is_measured = statuses == "measured"
        has_number = is_measured | (statuses == "below_noise")
        if shares[~has_number].sum() > _UNCERTAIN_SHARE:
            status = bands[int(np.argmax(shares * ~has_number))].status
            return Gate(status, _REASONS[status]), None
        sources = np.array([(band.near, band.far) for band in bands])
        if shares[~is_measured].sum() > _UNCERTAIN_SHARE:
            near_sum, far_sum = weights * has_number @ sources
            return Gate("below_noise", _REASONS["below_noise"]), decibels(near_sum / far_sum)
        sources[:, 1] = np.minimum(sources[:, 1], far.means)  # An upper bound may be above the measured level.
        near_sum, far_sum = weights @ sources.clip(0)
        return None, decibels(near_sum / far_sum)
