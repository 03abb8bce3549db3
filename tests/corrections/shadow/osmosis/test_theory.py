"""The paper's theorems, over random images, bands, angles and epsilons."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import may_warn
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from napari_aniso_osmosis import evolve, osmosis_energy, osmosis_operator, remove_shadow
from napari_aniso_osmosis.corrections.shadow.hard.findings import (
    NothingChanged,
    OpenStroke,
    UncertainGain,
    UnknownGain,
)
from napari_aniso_osmosis.corrections.shadow.osmosis.stencil import selling

# A random band has gaps, and is not meant to enclose a shadow.
seeds = st.integers(0, 2**32 - 1)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(3, 18, 2))
    band = rng.random(shape) < rng.uniform(0.05, 0.7)
    band[0, 0], band[-1, -1] = True, False
    angle = rng.uniform(0, np.pi, shape)
    model = {
        "preset": "paper",
        "orientation": np.stack([np.cos(angle), np.sin(angle)], axis=-1),
        "epsilon": 10 ** rng.uniform(-3, 0),
    }
    return np.exp(rng.normal(0, 1, shape)), band, model


@given(seeds)
def test_operator_conserves_and_is_irreducible(seed):
    image, band, model = random_problem(seed)
    matrix = osmosis_operator(image, band, **model).toarray()
    assert abs(matrix.sum(axis=0)).max() < 1e-12
    assert (matrix - np.diag(np.diag(matrix))).min() >= 0
    assert connected_components(matrix > 0, connection="strong")[0] == 1


@given(seeds, st.sampled_from(["krylov", "leja"]))
@may_warn(OpenStroke, UncertainGain, NothingChanged, UnknownGain)
def test_mean_is_kept_and_positive_stays_positive(seed, integrator):
    image, band, model = random_problem(seed)
    options = {"integrator": integrator, "mask_kind": "boundary", **model}
    for _, frame in evolve(image, band, [0.5, 20, 400, np.inf], **options):
        assert frame.mean() == pytest.approx(image.mean(), rel=1e-4)
        assert frame.min() > 0


@given(seeds)
def test_energy_falls_towards_the_rescaled_guide(seed):
    image, band, model = random_problem(seed)
    guide = np.random.default_rng(seed + 1).uniform(0.5, 4, image.shape)
    steps = evolve(image, band, [0, 0.1, 1, 5], guide=guide, integrator="leja", **model)
    energies = [osmosis_energy(frame, guide, band, **model) for _, frame in steps]
    assert all(later < earlier for earlier, later in pairwise(energies))
    np.testing.assert_allclose(
        remove_shadow(image, band, guide=guide, **model),
        image.mean() / guide.mean() * guide,
        rtol=1e-4,
    )


def test_energy_of_two_pixels():
    # The harmonic mean of the guide, 1.5, times (4 / 1 - 3 / 3) squared.
    assert osmosis_energy([[4, 3]], [[1, 3]], preset="isotropic") == pytest.approx(13.5)


@given(seeds, st.sampled_from([2, 3]))
def test_stencil_rebuilds_the_tensor(seed, ndim):
    rng = np.random.default_rng(seed)
    rotations = np.linalg.qr(rng.normal(size=(20, ndim, ndim)))[0]
    values = 10 ** rng.uniform(-4, 0, (20, 1, ndim))
    tensors = (rotations * values) @ rotations.swapaxes(1, 2)
    weights, offsets = selling(tensors)
    assert weights.min() >= 0
    assert offsets.shape[1] == 3 * (ndim - 1)
    rebuilt = np.einsum("nk,nki,nkj->nij", weights, offsets, offsets)
    np.testing.assert_allclose(rebuilt, tensors, atol=1e-9)


@pytest.mark.parametrize(
    ("epsilon", "weights", "centre"),
    [
        (0.5, {(1, 0): 0.408, (0, 1): 0.658, (1, -1): 0.217}, -2.57),
        (0.1, {(0, 1): 0.256, (1, -1): 0.260, (1, -2): 0.065}, -1.16),
        (0.02, {(0, 1): 0.012, (1, -1): 0.106, (1, -2): 0.159}, -0.55),
    ],
)
def test_table_1_of_the_paper(epsilon, weights, centre):
    flat, angle = np.ones((11, 11)), 2 * np.pi / 3
    direction = [np.cos(angle), np.sin(angle)]
    matrix = osmosis_operator(
        flat, None, guide=flat, orientation=direction, epsilon=epsilon
    )
    expected = np.zeros((11, 11))
    for (down, right), weight in weights.items():
        expected[5 + down, 5 + right] = expected[5 - down, 5 - right] = weight
    stencil = matrix.toarray()[60].reshape(11, 11)
    assert stencil[5, 5] == pytest.approx(centre, abs=6e-3)
    stencil[5, 5] = 0
    np.testing.assert_allclose(stencil, expected, atol=6e-4)


@may_warn(OpenStroke)
def test_corner_whose_stencil_leaves_the_image_is_linked():
    image, band = np.ones((8, 8)), np.zeros((8, 8), bool)
    image[0, 0], band[:4, :4] = 9, True
    model = {"preset": "paper", "orientation": [1, -0.6], "epsilon": 1e-3}
    matrix = osmosis_operator(image, band, **model)
    assert connected_components(matrix > 0, connection="strong")[0] == 1
    result = remove_shadow(image, band, mask_kind="boundary", **model)
    np.testing.assert_allclose(result, image.mean(), rtol=1e-4)


def test_isotropic_operator_equals_the_pairwise_formula():
    rng = np.random.default_rng(0)
    image, band = rng.uniform(1, 9, (5, 6)), rng.random((5, 6)) < 0.3
    expected = np.zeros((30, 30))
    for x in range(30):
        for y in ([x + 1] if x % 6 < 5 else []) + ([x + 6] if x < 24 else []):
            f, g = image.flat[x], image.flat[y]
            on_band = band.flat[x] or band.flat[y]
            weight, drift = (0.25, 0) if on_band else (1, (g - f) / (g + f))
            expected[x, y], expected[y, x] = weight * (1 - drift), weight * (1 + drift)
    expected -= np.diag(expected.sum(axis=0))
    matrix = osmosis_operator(image, band, preset="isotropic", coupling=0.25)
    np.testing.assert_allclose(matrix.toarray(), expected, atol=1e-12)
