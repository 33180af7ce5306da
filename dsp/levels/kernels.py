"""The meter's inner loops. Four or eight channels run side by side, one in each lane of a vector.

Each filter runs over a piece short enough for the fastest cache, with its state in registers.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.simd import LANES, Vector, flush, load, maximum, minimum, multiply, multiply_add, splat, store, subtract

SECTIONS = 4
WEIGHTINGS = 3  # The first filters of the top stage: A, C and Z, of four, three and one sections.
PIECE_FRAMES = 240
# A filter's rows: two states for each section, then the sum of its squared output.
ENERGY, FILTER_ROWS = 2 * SECTIONS, 2 * SECTIONS + 1
# The detector rows of each frequency weighting. All hold mean squares.
FAST, SLOW, FAST_MAX, SLOW_MAX, FAST_MIN, SLOW_MIN, PEAK, DETECTOR_ROWS = range(8)

Rows = NDArray[np.float64]  # (rows, LANES)
_Section = tuple[Vector, Vector, Vector, Vector]


@njit(inline="always")
def _section(coefficients: NDArray[np.float64], index: int, section: int) -> _Section:
    c = coefficients[index, section]
    return splat(c[0]), splat(c[1]), splat(c[2]), splat(c[3])


@njit(inline="always")
def _biquad(x: Vector, c: _Section, w1: Vector, w2: Vector) -> tuple[Vector, Vector, Vector]:
    """Direct form II with b0 = 1, so four multiply-adds. `c` is b1, b2, −a1, −a2."""
    w = multiply_add(c[2], w1, multiply_add(c[3], w2, x))
    return multiply_add(c[0], w1, multiply_add(c[1], w2, w)), w, w1


@njit(inline="always")
def _band_pass(x: Vector, c: _Section, w1: Vector, w2: Vector) -> tuple[Vector, Vector, Vector]:
    """A biquad whose zeros are at 0 Hz and at the Nyquist frequency needs half of the multiply-adds."""
    w = multiply_add(c[2], w1, multiply_add(c[3], w2, x))
    return subtract(w, w2), w, w1


@njit(inline="always")
def _absent(x: Vector, _c: _Section, w1: Vector, w2: Vector) -> tuple[Vector, Vector, Vector]:
    return x, w1, w2


def _cascade(step0: Any, step1: Any, step2: Any, step3: Any) -> Any:
    """Compile a filter of these four sections."""

    @njit()
    def run(
        coefficients: NDArray[np.float64], index: int, state: Rows, source: Rows, frames: int, output: Rows
    ) -> None:
        c0, c1 = _section(coefficients, index, 0), _section(coefficients, index, 1)
        c2, c3 = _section(coefficients, index, 2), _section(coefficients, index, 3)
        at = index * FILTER_ROWS
        w0, w1, w2, w3 = load(state, at), load(state, at + 1), load(state, at + 2), load(state, at + 3)
        w4, w5, w6, w7 = load(state, at + 4), load(state, at + 5), load(state, at + 6), load(state, at + 7)
        energy = load(state, at + ENERGY)
        for frame in range(frames):
            y, w0, w1 = step0(load(source, frame), c0, w0, w1)
            y, w2, w3 = step1(y, c1, w2, w3)
            y, w4, w5 = step2(y, c2, w4, w5)
            y, w6, w7 = step3(y, c3, w6, w7)
            energy = multiply_add(y, y, energy)
            store(output, frame, y)
        for row, w in enumerate((w0, w1, w2, w3, w4, w5, w6, w7)):
            store(state, at + row, flush(w))
        store(state, at + ENERGY, energy)

    return run


_run_four_sections = _cascade(_biquad, _biquad, _biquad, _biquad)
_run_three_sections = _cascade(_biquad, _biquad, _biquad, _absent)
_run_one_section = _cascade(_biquad, _absent, _absent, _absent)
_run_band = _cascade(_band_pass, _band_pass, _band_pass, _band_pass)


@njit()
def _detect(weighted: Rows, frames: int, decays: tuple[float, float], detectors: Rows, at: int) -> None:
    """Fast and Slow averages of the square, without their factor (1 − decay), and the extremes."""
    fast_decay, slow_decay = splat(decays[0]), splat(decays[1])
    fast, slow, peak = load(detectors, at + FAST), load(detectors, at + SLOW), load(detectors, at + PEAK)
    fast_max, fast_min = load(detectors, at + FAST_MAX), load(detectors, at + FAST_MIN)
    slow_max, slow_min = load(detectors, at + SLOW_MAX), load(detectors, at + SLOW_MIN)
    for frame in range(frames):
        square = multiply(load(weighted, frame), load(weighted, frame))
        fast, slow = multiply_add(fast, fast_decay, square), multiply_add(slow, slow_decay, square)
        fast_max, fast_min = maximum(fast, fast_max), minimum(fast, fast_min)
        slow_max, slow_min = maximum(slow, slow_max), minimum(slow, slow_min)
        peak = maximum(square, peak)
    for row, value in enumerate((flush(fast), flush(slow), fast_max, slow_max, fast_min, slow_min, peak)):
        store(detectors, at + row, value)


@njit()
def _gather(samples: NDArray[np.float32], start: int, frames: int, piece: Rows, invalid: NDArray[np.bool_]) -> None:
    """Copy a piece of the samples as float64. A sample that is not finite becomes zero and marks its lane invalid."""
    flat_samples, flat_piece = samples[start : start + frames].ravel(), piece.ravel()
    finite = True
    for index in range(len(flat_samples)):
        flat_piece[index] = flat_samples[index]
        finite &= abs(flat_samples[index]) < np.inf
    if not finite:
        for index in range(len(flat_samples)):
            if not np.isfinite(flat_piece[index]):
                flat_piece[index], invalid[index % LANES] = 0.0, True


@njit(cache=True, nogil=True)
def run_bank(
    samples: NDArray[np.float32],
    first_frame: int,
    coefficients: NDArray[np.float64],
    stage_ends: NDArray[np.int64],
    anti_alias_gain: float,
    decays: tuple[float, float],
    state: Rows,
    detectors: Rows,
    invalid: NDArray[np.bool_],
    scratch: Rows,
) -> None:
    """Run (frames, LANES) through all stages. The last filter of a stage is its anti-alias low-pass.

    Stage k takes the frames whose number, counted from the start of the stream, is a multiple of 2^k.
    """
    piece, output = scratch[:PIECE_FRAMES], scratch[PIECE_FRAMES:]
    gain = splat(anti_alias_gain)
    for start in range(0, len(samples), PIECE_FRAMES):
        frames = min(PIECE_FRAMES, len(samples) - start)
        _gather(samples, start, frames, piece, invalid)
        _run_four_sections(coefficients, 0, state, piece, frames, output)
        _detect(output, frames, decays, detectors, 0)
        _run_three_sections(coefficients, 1, state, piece, frames, output)
        _detect(output, frames, decays, detectors, DETECTOR_ROWS)
        _run_one_section(coefficients, 2, state, piece, frames, output)
        _detect(output, frames, decays, detectors, 2 * DETECTOR_ROWS)
        number, first_filter = first_frame + start, WEIGHTINGS
        for stage_end in stage_ends:
            for index in range(first_filter, stage_end - 1):
                _run_band(coefficients, index, state, piece, frames, output)
            _run_four_sections(coefficients, stage_end - 1, state, piece, frames, output)
            skipped = number % 2
            frames, number, first_filter = (frames + 1 - skipped) // 2, (number + 1) // 2, stage_end
            if frames == 0:
                break
            for frame in range(frames):
                store(piece, frame, multiply(load(output, 2 * frame + skipped), gain))
