"""Benchmarks and the paper's experiment. Run them through nox."""

import os

# Ratios are measured on one thread. This has to be set before NumPy is first imported.
for _name in ("OPENBLAS", "OMP", "MKL", "NUMBA", "RAYON"):
    os.environ.setdefault(f"{_name}_NUM_THREADS", "1")
