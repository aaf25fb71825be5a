"""Benchmarks and the paper's experiment. Run them through nox."""
