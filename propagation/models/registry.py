"""The physical models, by the names that users give."""

from dataclasses import dataclass
from importlib import import_module
from typing import cast

from propagation.models.model import Model
from propagation.spectrum import OCTAVES_HZ, THIRD_OCTAVES_HZ, Spectrum


@dataclass(frozen=True)
class Entry:
    """`bands` are what it gives unless others are asked for. A wave model is spared all work that changes little."""

    bands: Spectrum
    is_wave_model: bool = False


_OCTAVES = Spectrum(OCTAVES_HZ, "octave")
_WAVE_BANDS = Spectrum(tuple(each for each in THIRD_OCTAVES_HZ if each <= 2500), "third-octave")

MODELS = {
    "iso9613": Entry(_OCTAVES),
    "cnossos": Entry(_OCTAVES),
    "ray": Entry(Spectrum(THIRD_OCTAVES_HZ, "third-octave")),
    "pe": Entry(_WAVE_BANDS, is_wave_model=True),
    "harmonoise": Entry(_WAVE_BANDS, is_wave_model=True),
}


def load_model(name: str) -> Model:
    """Only now is it imported, because the wave models bring numba with them."""
    return cast(Model, import_module(f"propagation.models.{name}"))
