"""What the worker runs for a shot."""

from pathlib import Path

from daemon.records import Profile, ShotWeather
from propagation.atmosphere import TabulatedProfile, VonKarmanTurbulence
from propagation.case import Case, require_within
from propagation.models.model import Conditions, Cost, Model, Predicted, Settings
from propagation.models.registry import load_model


def shot_conditions(weather: ShotWeather, profile: Profile | None, settings: Settings) -> Conditions | None:
    """None without the air's temperature and humidity."""
    if weather.air is None:
        return None
    speeds = turbulence = None
    if profile and profile.heights_m:
        pairs = zip(profile.heights_m, profile.sound_speeds_m_s, strict=True)
        speeds = TabulatedProfile(*zip(*((z, c) for z, c in pairs if z is not None and c is not None), strict=True))
    if weather.ct2_k2_m23 or weather.cv2_m43_s2:
        turbulence = VonKarmanTurbulence(weather.ct2_k2_m23 or 0, weather.cv2_m43_s2 or 0)
    profile_class = profile.profile_class if profile else None
    return Conditions(weather.air, weather.wind_along_path_m_s, speeds, turbulence, profile_class, settings)


def model_with_cache(name: str, data_dir: Path | None) -> Model:
    """The model, with what it has already computed for this site."""
    if name != "harmonoise":
        return load_model(name)
    from daemon.prediction.class_table import ClassTable

    return ClassTable(data_dir)


def run_case(case: Case, limit: Cost, data_dir: Path | None) -> list[list[Predicted]]:
    model = model_with_cache(case.model, data_dir)
    require_within(case.cost(model), limit)
    return case.predict(model)
