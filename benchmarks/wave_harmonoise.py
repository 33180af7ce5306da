"""`pe` beside the spectra of the Harmonoise engineering engine, with an exact solution as the judge.

The argument is the file of those spectra, by default ../shared/data/standards/harmonoise_p2p.json.
"""

import json
import sys
from pathlib import Path

import numpy as np

from propagation.atmosphere import LogLinearProfile, VonKarmanTurbulence
from propagation.models import pe
from propagation.spectrum import Spectrum, mean_loss_db
from tests.support.exact_waves import boundary_elements_db, wavenumber_integral_db
from tests.support.paths import losses_db
from tests.support.wave_cases import engine_path, weather

SPECTRA = Path(sys.argv[1] if sys.argv[1:] else "../shared/data/standards/harmonoise_p2p.json")
HIGHEST_HZ, HIGHEST_FOR_ELEMENTS_HZ = 2600, 520  # the default bands of `pe`, and what boundary elements can afford


def judge_db(path, profile, frequency_hz, width):
    """None where neither exact method reaches."""
    tones_hz = Spectrum((), width).samples_hz(frequency_hz)
    if len(path.ground) == 2 and frequency_hz * path.distance_m > 50 * 340:
        return mean_loss_db([wavenumber_integral_db(path, profile, each, top_m=40) for each in tones_hz])
    if len(path.ground) > 2 and width == "tone" and frequency_hz < HIGHEST_FOR_ELEMENTS_HZ:
        return boundary_elements_db(path, frequency_hz)
    return None


def compare(case, path, frequencies_hz):
    profile = LogLinearProfile(340, 0, case["gradient_per_s"])
    # The engine's parameter is C_T²/T² + 22/3 C_v²/c².
    turbulence = VonKarmanTurbulence(case["turbulence"] * 288.15**2, 0) if case["turbulence"] else None
    width = "third-octave" if case["averaging"] else "tone"
    ours_db = np.array(losses_db(pe, path, frequencies_hz, weather(profile, turbulence, 24), width))
    engine_db = -np.array(case["level_re_free_db"][: len(frequencies_hz)])
    apart_db = engine_db - ours_db
    worst = np.argmax(abs(apart_db))
    line = (
        f"{case['geometry']:22}{case['gradient_per_s']:5} /s {width:13}{'turbulent' if turbulence else '':10}"
        f"rms {np.sqrt(np.mean(apart_db**2)):5.2f}, worst {apart_db[worst]:+6.2f} dB at {frequencies_hz[worst]:4.0f} Hz"
    )
    for band in [] if turbulence else np.argsort(-abs(apart_db)):
        if (exact_db := judge_db(path, profile, frequencies_hz[band], width)) is not None:
            line += f"; at {frequencies_hz[band]:.0f} Hz pe is off by {ours_db[band] - exact_db:+.2f}"
            line += f", the engine by {engine_db[band] - exact_db:+.2f}"
            break
    print(line, flush=True)


def main():
    spectra = json.loads(SPECTRA.read_text())
    print("The engine's loss less that of pe, from 25 Hz to 2.5 kHz")
    for case in spectra["cases"]:
        path = engine_path(spectra["geometries"][case["geometry"]])
        compare(case, path, [each for each in spectra["frequencies_hz"] if each < HIGHEST_HZ])


if __name__ == "__main__":
    main()
