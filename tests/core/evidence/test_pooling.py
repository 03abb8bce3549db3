"""Choosing planes, reducing them, and weighing their slopes."""

import numpy as np
import pytest

from napari_aniso_osmosis.core.evidence.choosing import evenly_spread, sample_planes
from napari_aniso_osmosis.core.evidence.reducing import (
    cell_means,
    is_blank,
    pixel_noise,
)
from napari_aniso_osmosis.core.evidence.slopes import (
    Frames,
    pair_differences,
    pair_sums,
    pooled_slopes,
)

STEPS = np.array([[1, 0], [0, 3]])


def test_planes_come_from_the_middles_of_their_stretches():
    assert evenly_spread(range(30), 3) == [5, 15, 25]
    assert evenly_spread(range(2), 5) == [0, 1]


def test_blank_planes_give_way_to_their_neighbours():
    assert list(sample_planes(range(8), 2, list, lambda it: it > 0)) == [0]
    assert list(sample_planes(range(8), 2, list, lambda it: it % 2 == 0)) == [3, 7]
    assert len(sample_planes(range(8), 4, list, lambda it: True)) == 1


def test_cell_means_skip_gaps_and_keep_the_ragged_end():
    values = np.arange(20.0).reshape(4, 5)
    values[0, 0] = values[2:, 2] = np.nan
    expected = [[4, 5, 6.5], [13, np.nan, 16.5]]
    np.testing.assert_allclose(cell_means(values, 2, 2), expected)


def test_noise_and_blankness():
    noise = 100 + 3 * np.random.default_rng(0).normal(size=(200, 300))
    faint = noise + np.linspace(0, 4, 300)
    assert pixel_noise(faint) == pytest.approx(3, rel=0.03)
    assert is_blank(noise)
    assert not is_blank(faint)


@pytest.mark.parametrize("seed", range(3))
def test_sums_match_the_formula(seed):
    cells = np.random.default_rng(seed).uniform(1, 2, (4, 9, 11)).astype("f4")
    squares = []
    for axis in (1, 2):
        low, high = np.delete(cells, -1, axis), np.delete(cells, 0, axis)
        padding = [(int(it == axis),) * 2 for it in range(3)]
        padded = np.pad((2 * (high - low) / (high + low)) ** 2, padding, "edge")
        squares += [np.delete(padded, end, axis) for end in (0, -1)]
    roughness = np.mean(squares, axis=0).reshape(4, -1)
    differences = pair_differences((9, 11), STEPS)
    means, values = abs(differences) / 2, cells.reshape(4, -1)
    slopes = (differences @ values.T) / (means @ values.T)
    weights = (1 - slopes**2 / 4) / (means @ roughness.T + slopes**2)

    frames, even = Frames(cells, np.zeros(4, "f4"), 0), np.ones((9, 11))
    sums = pair_sums(frames, even, 0 * even, STEPS, np.ones(4))
    np.testing.assert_allclose(sums.information[0], weights.sum(axis=1), rtol=1e-3)
    pulls = differences.T @ (weights * slopes)
    np.testing.assert_allclose(sums.pulls[:, 0], pulls.T, atol=1e-2)
    (pooled,) = pooled_slopes(frames, even, 0 * even, STEPS, [np.arange(4)])
    downwards = (weights * slopes).sum(axis=1)[: 8 * 11]
    np.testing.assert_allclose(pooled[0, 0, :-1].ravel(), downwards, atol=1e-2)
