"""Benchmarks, each run from the checkout as `python -m benchmarks.<name>`."""

import os

# Before numpy loads: every figure is for one thread unless a benchmark asks for more.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
