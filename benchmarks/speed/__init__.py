"""Speed and memory, beside other solvers. Run ``python -m benchmarks.speed``."""
