"""The full meter on 8 channels × 60 s at 48 kHz, beside its peers; its memory; and its start from the cache."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from benchmarks.peers import run_peers
from dsp.levels.bands import NOMINAL_BANDS_HZ, edges_hz
from dsp.levels.meter import Meter

RATE_HZ, CHANNELS, SECONDS = 48000, 8, 60
SECOND = (0.1 * np.random.default_rng(0).standard_normal((RATE_HZ, CHANNELS))).astype(np.float32)
FARFIELD = Path(sys.executable).with_name("farfield")


def cpu_s(steps):
    """The steps take turns second by second, so that a busy moment of the machine hits them all alike."""
    totals_s = dict.fromkeys(steps, 0.0)
    for _, name in itertools.product(range(SECONDS), steps):
        started_s = time.process_time()
        steps[name]()
        totals_s[name] += time.process_time() - started_s
    return totals_s


def meter_step(samples):
    meter = Meter(RATE_HZ, [120] * CHANNELS)
    meter.add(SECOND)
    return lambda: (meter.add(samples), meter.take())


def scipy_step():
    """Only the filtering: no squares, weightings or levels."""
    bank = [signal.butter(4, edges_hz(band), "bandpass", fs=RATE_HZ, output="sos") for band in NOMINAL_BANDS_HZ]
    samples, states = np.array(SECOND.T, dtype=float, order="C"), np.zeros((len(bank), 4, CHANNELS, 2))

    def step():
        for sections, state in zip(bank, states, strict=True):
            _, state[:] = signal.sosfilt(sections, samples, zi=state)

    return step


def run_levels(path, cache):
    """The CPU seconds and peak megabytes of `farfield levels`."""
    command = [FARFIELD, "levels", path, "--full-scale-db", "120", "--json"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (1, 10):
            with soundfile.SoundFile(f"{folder}/{minutes}.wav", "w", RATE_HZ, CHANNELS, "PCM_24") as file:
                for _ in range(60 * minutes):
                    file.write(SECOND)
        for name, minutes in (("compiling", 1), ("from the cache", 1), ("from the cache", 10)):
            used_s, megabytes = run_levels(f"{folder}/{minutes}.wav", folder)
            print(f"farfield levels, {minutes:2} min, {name:15}{used_s:6.2f} CPU s {megabytes:5.0f} MB")

    steps = {
        "farfield, full meter": meter_step(SECOND),
        "farfield, digital silence": meter_step(np.zeros_like(SECOND)),
        "farfield, NaN": meter_step(np.full_like(SECOND, np.nan)),
        "scipy sosfilt, full rate, order 4": scipy_step(),
    }
    results_s = cpu_s(steps) | (run_peers("meter_peers") or {})
    ours_s = results_s["farfield, full meter"]
    print()
    for name, used_s in results_s.items():
        print(f"{name:42}{used_s:6.2f} CPU s {used_s / ours_s:6.1f} times farfield")


if __name__ == "__main__":
    main()
