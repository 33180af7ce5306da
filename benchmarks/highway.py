"""Each model's error on El-Aassar's roadside measurements, as passive mode scores it.

The arguments are the folder of his tables and, optionally, the models. The wave models take some minutes.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from daemon.measuring.passive.band_levels import a_weights
from propagation.models.registry import MODELS
from propagation.spectrum import Spectrum
from tests.support import highway

BANDS = Spectrum((63, 125, 250, 500, 1000, 2000), "octave")  # Above them the far microphones hear their own noise.
GROUPS = ("downwind", "crosswind", "upwind")


def residuals_db(result, model, channel):
    """Measured less predicted loss: in each band, and of the A-weighted sum. NaN where either is no number."""
    bands = [each for each in result.bands if each.channel == channel and each.frequency_hz in BANDS.frequencies_hz]
    own = {each.frequency_hz: each for each in result.predictions if (each.model, each.channel) == (model, channel)}
    by_band_db = np.array([own[each.frequency_hz].residual_db for each in bands], dtype=float)
    # A model's lower bound counts at its value, since so deep a band adds nothing to the sum.
    predicted_db = np.array([own[each.frequency_hz].excess_db for each in bands], dtype=float)
    measured_db = np.array([each.excess_db for each in bands], dtype=float)
    source = a_weights(BANDS) * 10 ** (np.array([each.reference_level_db for each in bands], dtype=float) / 10)
    return by_band_db, 10 * np.log10(source @ 10 ** (-predicted_db / 10) / (source @ 10 ** (-measured_db / 10)))


def bias_and_rms(values_db):
    return f"{np.nanmean(values_db):+.1f} / {np.sqrt(np.nanmean(np.square(values_db))):.1f}"


def row(results, model):
    errors = [
        (group, *residuals_db(result, model, channel))
        for (group, _), result in results.items()
        for channel in result.losses
    ]
    bands_db = np.array([bands for _, bands, _ in errors])
    worst = int(np.nanargmax(np.abs(np.nanmean(bands_db, axis=0))))
    return [
        *(bias_and_rms([total for each, _, total in errors if each == group]) for group in GROUPS),
        bias_and_rms([total for *_, total in errors]),
        bias_and_rms(bands_db),
        f"{np.nanmean(bands_db[:, worst]):+.1f} at {BANDS.frequencies_hz[worst]} Hz",
        f"{np.isfinite(bands_db).sum()}",
    ]


def main(folder, models):
    print("| Model | Road | Downwind | Crosswind | Upwind | All | Octaves | Worst octave | Octaves scored | CPU s |")
    print("|---" * 10 + "|")
    for model in models:
        for ground in highway.GROUNDS:
            started_s = time.process_time()
            with tempfile.TemporaryDirectory() as data_dir:
                results = highway.play(folder, highway.station([model], ground), Path(data_dir))
            cells = [f"`{model}`", ground, *row(results, model), f"{time.process_time() - started_s:.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "../shared/data/highway"), sys.argv[2:] or list(MODELS))
