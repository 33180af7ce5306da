"""The sweeps in real sound: how often they are found in recordings that hold none, and how well they are timed.

    python -m benchmarks.sweeps RECORDING...

Each recording is cut into windows. The level of the sweeps is relative to the window's sound in the swept band. A time
is wrong if it is more than 2 ms from the mean of the sweeps' true times.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import soxr
from scipy import fft

from acquisition.audio.recording import Recording
from dsp.delay import find_arrival
from dsp.excitation import Sweeps

RATE_HZ = 6000
TOLERANCE_S = 0.002


def steady(random, count):
    return np.ones(count), np.zeros(count)


def turning(random, count):
    return np.exp(2j * np.pi * random.random(count)), np.zeros(count)


def fading(random, count):
    return random.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2), np.zeros(count)


def wandering(random, count):
    return turning(random, count)[0], random.normal(0, 0.003, count)


# Each function gives the complex gain and the extra travel time of each sweep.
CASES = [
    ("Steady", steady, -15),
    ("Steady", steady, -25),
    ("Each in a random phase", turning, -25),
    ("Rayleigh fading", fading, -15),
    ("Wandering by 3 ms rms", wandering, -15),
    ("Steady", steady, 40),
]


def windows_of(paths, window_s):
    for path in paths:
        with Recording(path) as recording:
            frames = round(window_s * recording.sample_rate_hz)
            while len(samples := recording.read(frames)) == frames:
                yield soxr.resample(samples[:, 0], recording.sample_rate_hz, RATE_HZ)


def with_sweeps(noise, sweeps, level_db, gains, starts_s):
    bins_hz, parts = fft.rfftfreq(len(noise), 1 / RATE_HZ), sweeps.parts(RATE_HZ)
    in_band = fft.irfft(fft.rfft(noise) * ((bins_hz >= sweeps.low_hz) & (bins_hz <= sweeps.high_hz)))
    spectrum = sum(
        gain * fft.rfft(part, len(noise)) * np.exp(-2j * np.pi * bins_hz * (start_s + index * len(part) / RATE_HZ))
        for index, (part, gain, start_s) in enumerate(zip(parts, gains, starts_s, strict=True))
    )
    return noise + 10 ** (level_db / 20) * in_band.std() / parts[0].std() * fft.irfft(spectrum, len(noise))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--window-s", type=float, default=7.0)
    parser.add_argument("--count", type=int, default=3, help="of sweeps")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sweeps, random = Sweeps(160, 1600, 1.0, options.count), np.random.default_rng(options.seed)
    if options.window_s < sweeps.count + 1:
        parser.error("the window must be at least 1 s longer than the sweeps")
    if not (windows := list(windows_of(options.recordings, options.window_s))):
        parser.error("no recording is as long as a window")

    started_s = time.process_time()
    false = sum(find_arrival(each, RATE_HZ, sweeps) is not None for each in windows)
    cpu_ms = 1000 * (time.process_time() - started_s) / len(windows)
    print(f"Without sweeps: found in {false} of {len(windows)} windows, in {cpu_ms:.1f} CPU ms each.\n")
    print("| Sweeps | Level | Right | Wrong | Truth within two deviations |\n|---|---|---|---|---|")
    for name, path, level_db in CASES:
        results = []
        for noise in windows:
            gains, extra_s = path(random, sweeps.count)
            starts_s = random.uniform(0.1, options.window_s - sweeps.count - 0.1) + extra_s
            if found := find_arrival(with_sweeps(noise, sweeps, level_db, gains, starts_s), RATE_HZ, sweeps):
                results.append((abs(found.time_s - starts_s.mean()), found.deviation_s))
        errors_s, deviations_s = np.reshape(results, (-1, 2)).T
        right, covered = np.sum(errors_s <= TOLERANCE_S), np.sum(errors_s <= 2 * deviations_s)
        print(
            f"| {name} | {level_db} dB | {100 * right / len(windows):.1f} % | {len(errors_s) - right} | "
            f"{100 * covered / max(len(errors_s), 1):.0f} % |"
        )


if __name__ == "__main__":
    main()
