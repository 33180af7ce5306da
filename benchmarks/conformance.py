"""Class 1 by signals through the whole meter. It rewrites the table of docs/conformance.md, and the tests assert it.

Each test yields (deviation, lower limit, upper limit, where).
"""

import itertools
from dataclasses import dataclass
from functools import cache
from math import inf
from pathlib import Path

import numpy as np

from docs.generate import MARKER, table
from dsp.levels.bands import bands_for, octaves
from dsp.levels.meter import MAX_CHANNELS, Meter
from dsp.levels.summary import Summary

RATES_HZ = (44100, 48000)
SINE_DB = -10 * np.log10(2)
G = 10**0.3

# IEC 61260-1:2014, Table 1: the exponent of G, and the least and most relative attenuation.
PASS_BAND = np.array([(0, -0.4, 0.4), (1 / 8, -0.4, 0.5), (1 / 4, -0.4, 0.7), (3 / 8, -0.4, 1.4), (1 / 2, -0.4, 5.3)])
STOP_BAND = np.array([(1 / 2, 1.2), (1, 16.6), (2, 40.5), (3, 60), (4, 70)])
# IEC 61672-1:2013, Table 3, for the third octaves from 10 Hz to 20 kHz.
A_DB = [
    -70.4, -63.4, -56.7, -50.5, -44.7, -39.4, -34.6, -30.2, -26.2, -22.5, -19.1, -16.1, -13.4, -10.9, -8.6, -6.6, -4.8,
    -3.2, -1.9, -0.8, 0, 0.6, 1.0, 1.2, 1.3, 1.2, 1.0, 0.5, -0.1, -1.1, -2.5, -4.3, -6.6, -9.3,
]  # fmt: skip
C_DB = [
    -14.3, -11.2, -8.5, -6.2, -4.4, -3.0, -2.0, -1.3, -0.8, -0.5, -0.3, -0.2, -0.1, *[0] * 9,
    -0.1, -0.2, -0.3, -0.5, -0.8, -1.3, -2.0, -3.0, -4.4, -6.2, -8.5, -11.2,
]  # fmt: skip
UPPER_DB = [3, 2.5, 2, 2, 2, 1.5, *[1] * 14, 0.7, *[1] * 6, 1.5, 1.5, 1.5, 2, 2, 2.5, 3]
LOWER_DB = [-inf, -inf, -4, -2, -1.5, -1.5, *[-1] * 14, -0.7, *[-1] * 6, -1.5, -2, -2.5, -3, -5, -16, -inf]
# Table 4: the length of a 4 kHz burst in ms, its reference response, and the limits.
BURSTS_MS = [1000, 500, 200, 100, 50, 20, 10, 5, 2, 1, 0.5, 0.25]
FAST_LIMITS = [*[(-0.5, 0.5)] * 3, *[(-1, 1)] * 5, (-1.5, 1), (-2, 1), (-2.5, 1), (-3, 1)]
BURSTS = {
    "fmax": ([0, -0.1, -1, -2.6, -4.8, -8.3, -11.1, -14.1, -18, -21, -24, -27], FAST_LIMITS),
    "e": ([0, -3, -7, -10, -13, -17, -20, -23, -27, -30, -33, -36], FAST_LIMITS),
    "smax": (
        [-2, -4.1, -7.4, -10.2, -13.1, -17, -20, -23, -27],
        [*[(-0.5, 0.5)] * 3, (-1, 1), (-1, 1), (-1.5, 1), (-2, 1), (-2.5, 1), (-3, 1)],
    ),
}
# Table 5: frequency, cycles (negative for a negative half), LCpeak less the steady LC, and the limit.
PEAKS = [(31.623, 1, 2.5, 2), (501.19, 1, 3.5, 1), (7943.3, 1, 3.4, 2), (501.19, 0.5, 2.4, 1), (501.19, -0.5, 2.4, 1)]


def sines(frequencies_hz, rate_hz, duration_s):
    turns = np.arange(round(duration_s * rate_hz))[:, None] / rate_hz * frequencies_hz
    turns -= np.floor(turns)  # many times quicker than `% 1`
    return np.sin((2 * np.pi * turns).astype(np.float32))


def steady(frequencies_hz, rate_hz, amplitude=1.0):
    """The meter's levels for each frequency, once its filters have settled. 0 dB is the sine's own level."""
    results = []
    for start in range(0, len(frequencies_hz), MAX_CHANNELS):
        batch_hz = np.array(frequencies_hz[start : start + MAX_CHANNELS])
        # Low bands ring for long. A slow onset keeps a high tone from exciting them.
        settle_s = 3 if batch_hz.min() < 200 else 1
        samples = amplitude * sines(batch_hz, rate_hz, 2 * settle_s)
        samples[: rate_hz // 4] *= np.sin(np.linspace(0, np.pi / 2, rate_hz // 4))[:, None] ** 2
        meter = Meter(rate_hz, [-SINE_DB] * len(batch_hz))
        meter.add(samples[: settle_s * rate_hz])
        meter.take()
        meter.add(samples[settle_s * rate_hz :])
        results += meter.take()
    return results


def once(samples, rate_hz):
    meter, summary = Meter(rate_hz, [-SINE_DB]), Summary()
    meter.add(np.vstack([samples, np.zeros((rate_hz // 2, 1))]))
    summary.add(meter.take()[0])
    return summary.broadband_db


@cache
def responses(rate_hz, fraction):
    """Frequencies, 24 in each third octave up to the Nyquist frequency; band centres; and dB as (frequency, band)."""
    frequencies_hz, levels = _sweep(rate_hz)
    thirds = [each.band_leq_db for each in levels]
    if fraction == 3:
        return frequencies_hz, 10 ** (1.3 + np.arange(len(bands_for(rate_hz))) / 10), np.array(thirds)
    gains_db = np.array([list(octaves(each).values()) for each in thirds])
    return frequencies_hz, 10 ** (1.5 + 0.3 * np.arange(gains_db.shape[1])), gains_db


@cache
def _sweep(rate_hz):
    frequencies_hz = 10 ** np.r_[np.arange(0.3, 1.1, 0.05), np.arange(1.1, np.log10(rate_hz / 2) - 0.001, 1 / 240)]
    return frequencies_hz, steady(frequencies_hz, rate_hz)


def _breakpoints(exponents, fraction):
    """Formula 9, as lg of the frequency over the band's centre."""
    return np.log10(1 + (G ** (1 / (2 * fraction)) - 1) / (G**0.5 - 1) * (G**exponents - 1))


def attenuation(rate_hz, fraction, in_pass_band):
    frequencies_hz, centres_hz, gains_db = responses(rate_hz, fraction)
    passing, stopping = _breakpoints(PASS_BAND[:, 0], fraction), _breakpoints(STOP_BAND[:, 0], fraction)
    for centre_hz, band_db in zip(centres_hz, gains_db.T, strict=True):
        for frequency_hz, gain_db in zip(frequencies_hz, band_db, strict=True):
            offset, where = (
                abs(np.log10(frequency_hz / centre_hz)),
                f"{frequency_hz:.0f} Hz in the {centre_hz:.0f} Hz band",
            )
            if in_pass_band and offset <= passing[-1] + 1e-9:
                yield -gain_db, -0.4, np.interp(offset, passing, PASS_BAND[:, 2]), where
            elif not in_pass_band and offset >= passing[-1] - 1e-9:
                yield -gain_db, np.interp(offset, stopping, STOP_BAND[:, 1]), inf, where


def aliases(rate_hz):
    """For each band and each halved rate, the two frequencies that would fold onto the band's centre."""
    centres_hz = responses(rate_hz, 3)[1]
    cases = sorted(
        (image_hz, band)
        for band, halvings in itertools.product(range(len(centres_hz)), range(1, 10))
        for image_hz in (rate_hz / 2**halvings - centres_hz[band], rate_hz / 2**halvings + centres_hz[band])
        if centres_hz[band] < 0.25 * rate_hz / 2**halvings and image_hz < rate_hz / 2
    )
    for (image_hz, band), levels in zip(cases, steady([image_hz for image_hz, _ in cases], rate_hz), strict=True):
        yield -levels.band_leq_db[band], 70, inf, f"{image_hz:.0f} Hz in the {centres_hz[band]:.0f} Hz band"


def effective_bandwidth(rate_hz, fraction):
    frequencies_hz, centres_hz, gains_db = responses(rate_hz, fraction)
    widths = np.trapezoid(10 ** (gains_db / 10), np.log10(frequencies_hz), axis=0) / (0.3 / fraction)
    for centre_hz, width in zip(centres_hz, widths, strict=True):
        yield 10 * np.log10(width), -0.4, 0.4, f"the {centre_hz:.0f} Hz band"


def summation(rate_hz):
    frequencies_hz, centres_hz, gains_db = responses(rate_hz, 3)
    for frequency_hz, bands_db in zip(frequencies_hz, gains_db, strict=True):
        if centres_hz[0] <= frequency_hz <= centres_hz[-1]:
            yield 10 * np.log10(np.sum(10 ** (bands_db / 10))), -0.8, 0.8, f"{frequency_hz:.0f} Hz"


@cache
def _third_octave_tones(rate_hz):
    frequencies_hz = 10 ** (1 + np.arange(34) / 10)
    return frequencies_hz, steady(frequencies_hz, rate_hz)


def weighting(rate_hz, name):
    goals_db = {"a": A_DB, "c": C_DB, "z": [0] * 34}[name]
    rows = zip(*_third_octave_tones(rate_hz), goals_db, LOWER_DB, UPPER_DB, strict=True)
    for frequency_hz, levels, goal_db, lower_db, upper_db in rows:
        yield levels.broadband_db[f"l{name}eq_db"] - goal_db, lower_db, upper_db, f"{frequency_hz:.0f} Hz"


def linearity(rate_hz):
    for level_db in range(0, -141, -20):
        (levels,) = steady([1000], rate_hz, 10 ** (level_db / 20))
        for reading_db in (levels.broadband_db["laeq_db"], levels.band_leq_db[17]):
            yield reading_db - level_db, -0.3, 0.3, f"{level_db} dBFS"


def decay(rate_hz):
    """In dB/s, from the maximum and minimum over the time after a 4 kHz tone stops."""
    meter = Meter(rate_hz, [0])
    meter.add(sines(np.array([4000]), rate_hz, 8))
    meter.take()
    meter.add(np.zeros((rate_hz, 1)))
    levels_db = meter.take()[0].broadband_db
    for name, goal, where in (("laf", 34.7, "Fast"), ("las", 4.3, "Slow")):
        yield levels_db[f"{name}max_db"] - levels_db[f"{name}min_db"] - goal, -0.5, 0.5, where


def toneburst(rate_hz, quantity):
    (levels,) = steady([4000], rate_hz)
    for burst_ms, goal_db, (lower_db, upper_db) in zip(BURSTS_MS, *BURSTS[quantity], strict=False):
        burst_db = once(sines(np.array([4000]), rate_hz, burst_ms / 1000), rate_hz)
        for name in "acz":
            response_db = burst_db[f"l{name}{quantity}_db"] - levels.broadband_db[f"l{name}eq_db"]
            yield response_db - goal_db, lower_db, upper_db, f"{burst_ms:g} ms, {name.upper()}"


def peak(rate_hz):
    """At several positions between the samples, since the peak is read from the samples."""
    for (frequency_hz, cycles, goal_db, limit_db), shift in itertools.product(PEAKS, np.arange(4) / 4):
        (levels,) = steady([frequency_hz], rate_hz)
        turns = (np.arange(rate_hz // 10)[:, None] + shift) * frequency_hz / rate_hz
        peak_db = once(np.sign(cycles) * np.sin(2 * np.pi * turns) * (turns < abs(cycles)), rate_hz)["lcpeak_db"]
        where = f"{cycles:g} cycle of {frequency_hz:.0f} Hz"
        yield peak_db - levels.broadband_db["lceq_db"] - goal_db, -limit_db, limit_db, where


CLAUSES = {
    "61260-1, 5.10: pass band, third octaves": (attenuation, 3, True),
    "61260-1, 5.10: stop band, third octaves": (attenuation, 3, False),
    "61260-1, 5.10: pass band, octaves": (attenuation, 1, True),
    "61260-1, 5.10: stop band, octaves": (attenuation, 1, False),
    "61260-1, 5.10: aliases of the halved rates": (aliases,),
    "61260-1, 5.12: effective bandwidth, third octaves": (effective_bandwidth, 3),
    "61260-1, 5.12: effective bandwidth, octaves": (effective_bandwidth, 1),
    "61260-1, 5.16: sum of the bands*": (summation,),
    "61672-1, 5.5: A-weighting": (weighting, "a"),
    "61672-1, 5.5: C-weighting": (weighting, "c"),
    "61672-1, 5.5: Z-weighting": (weighting, "z"),
    "61672-1, 5.6: linearity over 140 dB": (linearity,),
    "61672-1, 5.8: decay rates, dB/s*": (decay,),
    "61672-1, 5.9: tonebursts, Fast": (toneburst, "fmax"),
    "61672-1, 5.9: tonebursts, Slow": (toneburst, "smax"),
    "61672-1, 5.9: tonebursts, exposure": (toneburst, "e"),
    "61672-1, 5.13: C-weighted peak": (peak,),
}


@dataclass(frozen=True)
class Worst:
    margin: float
    result: float
    lower: float
    upper: float
    where: str


def worst_case(clause, rate_hz):
    test, *arguments = CLAUSES[clause]
    cases = [Worst(min(case[0] - case[1], case[2] - case[0]), *case) for case in test(rate_hz, *arguments)]
    assert not np.isnan([case.margin for case in cases]).any()
    return min(cases, key=lambda case: case.margin)


def main():
    page = Path(__file__).parents[1] / "docs" / "conformance.md"
    text = page.read_text().partition(MARKER)[0] + MARKER
    for rate_hz in RATES_HZ:
        rows = []
        for clause in CLAUSES:
            worst = worst_case(clause, rate_hz)
            limit = f"at least {worst.lower:.1f}" if worst.upper == inf else f"{worst.lower:+.1f} to {worst.upper:+.1f}"
            rows.append([clause, worst.where, limit, f"{worst.result:+.2f}", f"{worst.margin:.2f}"])
        text += (
            f"\n## {rate_hz / 1000:g} kHz\n\n{table(['IEC clause', 'Worst case', 'Limit', 'Result', 'Margin'], rows)}"
        )
    page.write_text(text)


if __name__ == "__main__":
    main()
