"""Run each from the project's root: .venv/bin/python -m benchmarks.NAME"""

import os

# Every figure is for one thread.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
