"""Air on a JACK server: one input, and outputs that are delayed and weakened by known amounts.

Run it with a `METRES:LOSS_DB` for each output.
"""

import sys
import threading

import jack
import numpy as np

SOUND_M_S = 340


def main(paths):
    client = jack.Client("air", no_start_server=True)
    source = client.inports.register("loudspeaker")
    outputs = [
        (
            client.outports.register(f"at_{metres:g}"),
            round(metres / SOUND_M_S * client.samplerate),
            10 ** (-loss_db / 20),
        )
        for metres, loss_db in paths
    ]
    past = np.zeros(max(delay for _, delay, _ in outputs) + client.blocksize, dtype=np.float32)

    @client.set_process_callback
    def process(frames):
        past[:-frames], past[-frames:] = past[frames:], source.get_array()
        for port, delay, gain in outputs:
            port.get_array()[:] = gain * past[len(past) - delay - frames :][:frames]

    with client:
        threading.Event().wait()


if __name__ == "__main__":
    main([tuple(map(float, path.split(":"))) for path in sys.argv[1:]])
