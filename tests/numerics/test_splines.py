"""The banded equations of a spline surface, against dense least squares."""

import numpy as np
from scipy.interpolate import BSpline

from napari_aniso_osmosis.numerics.splines import Splines


def test_values_slopes_and_roughness_together():
    rng, shape, counts = np.random.default_rng(0), (23, 17), [7, 5]
    places = [(np.arange(length) + 0.5) / length for length in shape]
    down, across = (
        BSpline.design_matrix(own, np.arange(-3, n + 1) / (n - 3), 3).toarray()
        for own, n in zip(places, counts, strict=True)
    )
    designs = [
        np.kron(down, across),
        np.kron(np.diff(down, axis=0), across),
        np.kron(down, np.diff(across, axis=0)),
    ]
    targets = [rng.normal(size=size) for size in (shape, (22, 17), (23, 16))]
    weights = [rng.random(target.shape) for target in targets]
    roots = np.sqrt(np.hstack([own.ravel() for own in weights]))
    steps = [[np.diff(np.eye(n), order, axis=0) for order in range(3)] for n in counts]
    bends = [np.kron(steps[0][at], steps[1][2 - at]) for at in (0, 1, 1, 2)]
    design = np.vstack([roots[:, None] * np.vstack(designs), *bends])
    wanted = roots * np.hstack([own.ravel() for own in targets])
    wanted = np.pad(wanted, (0, len(design) - len(wanted)))
    expected = designs[0] @ np.linalg.lstsq(design, wanted)[0]

    splines = Splines(places, counts)
    values = splines.to_values(targets[0], weights[0])
    slopes = splines.to_slopes(targets[1:], weights[1:])
    matrix = values[0] + slopes[0] + splines.roughness(2)
    found = splines.at_grid(splines.solve(matrix, values[1] + slopes[1]))
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-6)
