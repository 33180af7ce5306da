"""Runs each configured model for each shot, and stores the result beside the measurement."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from daemon.config.schema import Config
from daemon.records import Excess, Prediction, Profile, ShotWeather
from daemon.services.alerts import Alerts
from daemon.services.workers import Worker
from daemon.store.formats import iso_time
from daemon.store.store import Store
from propagation.models.model import Conditions, Predicted
from propagation.models.registry import predict_paths


@dataclass(frozen=True)
class _Job:
    model: str
    measurements: Sequence[Excess]
    weather: ShotWeather
    future: Future[dict[str, list[Predicted]]]


class PredictionService:
    def __init__(self, config: Config, worker: Worker, store: Store, alerts: Alerts) -> None:
        self._config, self._worker, self._store, self._alerts = config, worker, store, alerts
        self._jobs: list[_Job] = []
        alerts.keep_only(["model"], config.prediction.models)

    def submit(self, measurements: Sequence[Excess], weather: ShotWeather, profile: Profile | None) -> None:
        path, source = self._config.path, self._config.source
        assert path and source
        paths = {microphone.name: path.to(microphone) for microphone in self._config.receivers}
        for model in self._config.prediction.models:
            if weather.air is None:
                self._store.add(*(_record(model, measured, weather, None) for measured in measurements))
            else:
                conditions = Conditions(weather.air, weather.wind_along_path_m_s)
                future = self._worker.submit(partial(predict_paths, model, paths, conditions, source.frequencies_hz))
                self._jobs.append(_Job(model, measurements, weather, future))

    def step(self) -> None:
        while self._jobs and self._jobs[0].future.done():
            self._collect(self._jobs.pop(0))

    def _collect(self, job: _Job) -> None:
        try:
            predicted = {
                (channel, tone.frequency_hz): tone for channel, tones in job.future.result().items() for tone in tones
            }
            records = [
                _record(job.model, measured, job.weather, predicted[measured.channel, measured.frequency_hz])
                for measured in job.measurements
            ]
        except Exception as error:
            slot = iso_time(job.measurements[0].time_s)
            self._alerts.set("model", job.model, f"{job.model} gave no prediction for the shot of {slot}: {error}")
        else:
            self._store.add(*records)
            self._alerts.clear("model", job.model)


def _record(model: str, measured: Excess, weather: ShotWeather, predicted: Predicted | None) -> Prediction:
    measured_db = measured.excess_db if measured.status == "measured" else None
    return Prediction(
        time_s=measured.time_s,
        model=model,
        channel=measured.channel,
        frequency_hz=measured.frequency_hz,
        excess_db=predicted.excess_db if predicted else None,
        air_db=predicted.air_db if predicted else None,
        measurement_status=measured.status,
        measured_db=measured_db,
        residual_db=measured_db - predicted.excess_db if predicted and measured_db is not None else None,
        in_range=not predicted.caveats if predicted else None,
        caveats="; ".join(predicted.caveats) or None if predicted else None,
        weather_source=weather.source,
        temperature_c=weather.air.temperature_c if weather.air else None,
        relative_humidity_pct=weather.air.relative_humidity_pct if weather.air else None,
        pressure_hpa=weather.air.pressure_hpa if weather.air else None,
        wind_along_path_m_s=weather.wind_along_path_m_s,
    )
