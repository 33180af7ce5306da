"""Other libraries' third-octave banks on the meter benchmark's input. It runs in the peers' own environment."""

import json
import time
import warnings

import numpy as np
import phonometry
import pyfar

warnings.simplefilter("ignore")
second = np.random.default_rng(0).standard_normal((8, 48000))
banks = {
    f"phonometry {phonometry.__version__}, streaming, order 6": phonometry.OctaveFilterBank(
        48000, fraction=3, limits=[20, 20000], stateful=True, resample=False
    ),
    f"pyfar {pyfar.__version__}, order 6": pyfar.dsp.filter.fractional_octave_bands(None, 3, 48000, order=6),
}
steps = [lambda bank: bank.filter(second, detrend=False), lambda bank: bank.process(pyfar.Signal(second, 48000))]
results = {}
for (name, bank), step in zip(banks.items(), steps, strict=True):
    step(bank)
    started_s = time.process_time()
    for _ in range(60):
        step(bank)
    results[name] = time.process_time() - started_s
print(json.dumps(results))
