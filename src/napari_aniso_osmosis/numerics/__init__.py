"""Solvers, filters, kernels, threads and chunks. None of it knows a microscope."""
