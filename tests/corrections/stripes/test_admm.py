"""The stripes' solver, against a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from napari_aniso_osmosis.corrections.stripes.admm import Admm


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_it_reaches_the_least_sum_of_absolute_differences(seed, dark):
    rng, shape = np.random.default_rng(seed), (5, 32)
    logs = rng.normal(0, 0.05, shape) - 0.4 * (rng.random(shape[1]) < 0.2)
    steps, ones = np.float32(np.roll(logs, -1, 1) - logs), np.ones(shape, "f4")
    solver = Admm([1], [steps], [ones], [0 * ones], (3 * ones, 0.2 * ones), dark=dark)
    solver.weigh(3 * ones, 0.2 * ones)
    for _ in range(1000):
        solver.step()

    # The cost is |terms @ light - targets|, summed.
    units = np.eye(logs.size).reshape(*shape, -1)
    parts = np.roll(units, -1, 1) - units, 3 * np.diff(units, axis=0), 0.2 * units
    terms = np.vstack([part.reshape(-1, logs.size) for part in parts])
    targets = np.pad(steps.ravel(), (0, len(terms) - logs.size))
    slack = np.eye(len(terms))
    best = linprog(
        np.r_[np.zeros(logs.size), np.ones(len(terms))],
        np.block([[terms, -slack], [-terms, -slack]]),
        np.r_[targets, -targets],
        bounds=[(None, 0 if dark else None)] * logs.size + [(0, None)] * len(terms),
    )
    cost = abs(terms @ solver.light.ravel() - targets).sum()
    assert cost == pytest.approx(best.fun, rel=0.01)
