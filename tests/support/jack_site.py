"""A site made of delays and gains, on JACK. It shares no code with the simulator."""

import math
import threading
from contextlib import contextmanager, suppress

import numpy as np

RATE_HZ = 48000
POWER_DB = 150.0  # L_W + D of a full-scale sine
LOSS_DB = 9.0  # at the far microphone
FULL_SCALES_DB = {"far": 104.0, "monitor": 131.0}
INPUTS = {"far": 4, "monitor": 1}  # from 0
LOUDSPEAKER, INJECTION = 2, 0
_DISTANCES_M = {"far": 100.0, "monitor": 5.0}
_IMAGE_M = math.hypot(5, 4)  # Both stand 2 m above hard ground.


class JackSite:
    """`calibrator` is the name of the microphone that has 94 dB at 1 kHz on it, or None."""

    def __init__(self, client):
        self.calibrator, self.loudest_db = None, -math.inf
        self._client, self._frame, self._random = client, 0, np.random.default_rng(1)
        self._drive, self._stimulus = (client.inports.register(name) for name in ("drive", "stimulus"))
        self._microphones = {name: client.outports.register(name) for name in INPUTS}
        self._history = np.zeros(RATE_HZ)
        client.set_process_callback(self._process)

    def patch(self, error):
        """The station opens the card anew for each step, so the cables are plugged in again and again."""
        cables = [(f"out_{LOUDSPEAKER}$", self._drive), (f"out_{INJECTION}$", self._stimulus)]
        cables += [(f"in_{INPUTS[name]}$", port) for name, port in self._microphones.items()]
        for pattern, own in cables:
            with suppress(error):
                for theirs in (
                    self._client.get_ports(f"^PortAudio.*:{pattern}") if not own.number_of_connections else ()
                ):
                    own.connect(theirs)

    def _process(self, frames):
        drive = self._drive.get_array()
        self._history = np.concatenate([self._history[frames:], drive])
        if drive.any():
            self.loudest_db = max(
                self.loudest_db, 10 * math.log10(2 * np.mean(np.square(drive, dtype=float))) + POWER_DB
            )
        time_s, self._frame = (self._frame + np.arange(frames)) / RATE_HZ, self._frame + frames
        heard = {
            "far": self._after(_DISTANCES_M["far"], frames) * 10 ** (-LOSS_DB / 20),
            "monitor": self._after(_DISTANCES_M["monitor"], frames) + 0.9 * self._after(_IMAGE_M, frames),
        }
        for name, port in self._microphones.items():
            pressure = heard[name] + self._random.normal(0, 10, frames)  # in units of 20 µPa
            if self.calibrator == name:
                pressure = math.sqrt(2) * 10 ** (94 / 20) * np.sin(2 * np.pi * 1000 * time_s)
            port.get_array()[:] = pressure / 10 ** (FULL_SCALES_DB[name] / 20) + 0.01 * self._stimulus.get_array()

    def _after(self, distance_m, frames):
        delay = round(distance_m / 340 * RATE_HZ)
        gain = math.sqrt(2) * 10 ** (POWER_DB / 20) / (math.sqrt(4 * math.pi) * distance_m)
        return gain * self._history[-frames - delay : -delay]


@contextmanager
def site_on(server):
    import jack

    done = threading.Event()
    client = jack.Client("site", no_start_server=True, servername=server.name)
    site = JackSite(client)

    def keep_patched():
        while not done.wait(0.03):
            site.patch(jack.JackError)

    with client:
        (thread := threading.Thread(target=keep_patched)).start()
        try:
            yield site
        finally:
            done.set()
            thread.join()
