"""The frequency response from a signal that was played to what a microphone recorded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from dsp.decibels import DB_PER_RELATIVE_CHANGE

_LEAST_SHARE = 0.05  # of the signal's strongest band; the ends of a sweep are weaker
_LEAST_SNR = 10.0


class Response(NamedTuple):
    frequencies_hz: NDArray[np.float64]
    levels_db: NDArray[np.float64]
    deviations_db: NDArray[np.float64]  # from the noise


def band_response(
    played: NDArray[np.floating],
    recorded: NDArray[np.floating],
    background: NDArray[np.floating],
    sample_rate_hz: float,
    edges_hz: NDArray[np.float64],
) -> Response:
    """The ratio of the energies in each band. `recorded` holds the whole signal, with some silence at both ends.

    Bands with little signal, or too much noise, are left out.
    """

    def energies(samples: NDArray[np.floating], taper: float) -> NDArray[np.float64]:
        size = fft.next_fast_len(4 * len(recorded))
        spectrum = np.abs(fft.rfft((samples - samples.mean()) * signal.windows.tukey(len(samples), taper), size)) ** 2
        return np.asarray(np.diff(np.interp(edges_hz, fft.rfftfreq(size, 1 / sample_rate_hz), np.cumsum(spectrum))))

    sent, noise = energies(played, 0), energies(background, 0.1) * len(recorded) / len(background)
    received = energies(recorded, 0.05) - noise
    usable = (sent > _LEAST_SHARE * sent.max()) & (received > _LEAST_SNR * noise) & (received > 0)
    cells = np.diff(edges_hz)[usable] * len(recorded) / sample_rate_hz
    return Response(
        (edges_hz[:-1] + edges_hz[1:])[usable] / 2,
        10 * np.log10(received[usable] / sent[usable]),
        DB_PER_RELATIVE_CHANGE * np.sqrt(2 * noise[usable] / received[usable] / cells),
    )
