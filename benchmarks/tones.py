"""The tone detector's statistics by Monte Carlo. An argument sets the number of shots in each case."""

import sys

import numpy as np

from dsp.tones.detector import measure_tones
from tests.support import scenes
from tests.support.scenes import BACKGROUND_S, RATE_HZ, SIGNAL_S, TONES_HZ

WEAK_DB = np.where(np.array(TONES_HZ) <= 80, -10, -15)
DISTURBANCES = ["truck", "speech", "gusts", "hum", "hum that starts with the shot"]


def trial(shots, seed, levels_db=None, shape="gaussian", disturbance=None):
    """Status, error and uncertainty, each as (shot, tone). Levels are relative to the band's noise."""
    random, rows = np.random.default_rng(seed), []
    for _ in range(shots):
        before, during = scenes.disturbed(random, disturbance) if disturbance else (0, 0)
        tones = 0 if levels_db is None else scenes.fading_tones(random, levels_db, shape)
        samples, background = scenes.pink(random, SIGNAL_S) + tones + during, scenes.pink(random, BACKGROUND_S) + before
        rows.append(measure_tones(samples, RATE_HZ, TONES_HZ, 0, background=background))
    status, level_db, uncertainty_db = (
        np.array([[getattr(tone, name) for tone in row] for row in rows], dtype=kind)
        for name, kind in (("status", str), ("level_db", float), ("uncertainty_db", float))
    )
    return status, level_db - (0 if levels_db is None else levels_db), uncertainty_db


def scores(status, error_db, uncertainty_db):
    """The share measured, the rms error, and the share of intervals that hold the truth."""
    measured = status == "measured"
    error_db, uncertainty_db = error_db[measured], uncertainty_db[measured]
    return measured.mean(), np.sqrt(np.mean(error_db**2)), np.mean(np.abs(error_db) <= uncertainty_db)


def confidently_wrong(status, error_db, uncertainty_db):
    """Off by more than 1 dB and twice the uncertainty, which chance gives once in 10,000."""
    return (status == "measured") & (np.abs(error_db) > np.maximum(1, 2 * uncertainty_db))


def main(shots):
    print(f"{shots} shots of {len(TONES_HZ)} tones in each case\n")
    print(f"noise alone: {np.mean(trial(shots, 0)[0] == 'measured'):.2%} detected\n")
    for shape in scenes.SHAPES:
        results = trial(shots, 1, WEAK_DB, shape)
        print("weak tones, {} line: {:.1%} measured, {:.2f} dB rms, {:.1%} covered".format(shape, *scores(*results)))
        for column, frequency_hz in enumerate(TONES_HZ):
            by_tone = scores(*(each[:, column] for each in results))
            print("  {:5} Hz {:7.1%} {:5.2f} dB {:7.1%}".format(frequency_hz, *by_tone))
    for level_db in (0, 30):
        results = trial(shots, 2, level_db)
        print("tones at {:+} dB: {:.1%} measured, {:.2f} dB rms, {:.1%} covered".format(level_db, *scores(*results)))
    print("\ndisturbance, tone level: measured, disturbed, confidently wrong (worst error)")
    for disturbance in DISTURBANCES:
        for level_db in (-10, 5):
            status, error_db, _ = results = trial(shots // 2, 3, level_db, disturbance=disturbance)
            wrong = confidently_wrong(*results)
            print(
                f"  {disturbance}, {level_db:+} dB: {np.mean(status == 'measured'):.1%}, "
                f"{np.mean(status == 'disturbed'):.1%}, {wrong.sum()} of {wrong.size} "
                f"({np.abs(error_db[wrong]).max(initial=0):.1f} dB)"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
