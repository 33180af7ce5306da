"""A sound card for PortAudio's real ALSA back end, which knows the true time of every sample. See tape_card.c."""

import atexit
import ctypes.util
import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.support.servers import program

RATE_HZ = 48000
CLOCK_INPUT, CLOCK_S = 1, 10
ROOMY = {"period": 2400, "periods": 10}  # A buffer that rides out a busy machine.


@cache
def _library():
    if not Path("/usr/include/alsa/pcm_external.h").exists() or ctypes.util.find_library("portaudio") is None:
        pytest.skip("libasound2-dev or PortAudio is not installed")
    folder = Path(tempfile.mkdtemp(prefix="tape-card-"))
    atexit.register(shutil.rmtree, folder)
    source, library = Path(__file__).with_name("tape_card.c"), folder / "tape_card.so"
    subprocess.run(
        [program("gcc"), "-Wall", "-shared", "-fPIC", "-DPIC", source, "-o", library, "-lasound"], check=True
    )
    return library


class TapeCard:
    """In `environment`, the devices are `card`, and `converting`, which is that card behind ALSA's `plug`."""

    def __init__(self, folder, outputs=4, **settings):
        self._tape, self._outputs, self._from_s = folder / "tape", outputs, int(time.time()) - 5
        self._tape.touch()
        usual = {"inputs": 4, "outputs": outputs, "mapped": 1, "divisor": 1, "tape_from_s": self._from_s}
        words = " ".join(f"{name} {value}" for name, value in (usual | settings).items())
        # PortAudio 19.6 aborts unless one of the devices cannot be opened.
        (folder / "alsa.conf").write_text(f"""
            pcm_type.tape {{ lib "{_library()}" }}
            pcm.card {{ type tape tape "{self._tape}" {words} }}
            pcm.converting {{ type plug slave.pcm card }}
            pcm.unusable {{ type tape }}
        """)
        self.environment = {"ALSA_CONFIG_PATH": str(folder / "alsa.conf"), "JACK_NO_START_SERVER": "1"}

    def sounded(self):
        """The UTC times at which any output was not silent, and all outputs at those times."""
        samples = np.fromfile(self._tape, "<i4")
        samples = samples[: len(samples) // self._outputs * self._outputs].reshape(-1, self._outputs)
        (frames,) = np.nonzero(samples.any(axis=1))
        return self._from_s + frames / RATE_HZ, samples[frames] / 2**31


def stamp_error_s(stamp_s, clock_sample):
    """How much later than its true time a sample of the clock input is stamped."""
    return (stamp_s - 2 * CLOCK_S * float(clock_sample) + CLOCK_S / 2) % CLOCK_S - CLOCK_S / 2
