"""Orientation and texture, against known truths."""

import numpy as np
import pytest
from helpers import rms

from benchmarks import cases
from benchmarks.scores import angular_error, psnr
from napari_aniso_osmosis import estimate_orientation
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.hard.directions import direction_strokes
from napari_aniso_osmosis.corrections.shadow.hard.estimate import estimate_shadows
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.pipeline.run import Run

STRIPES = cases.stripes()


@pytest.mark.parametrize(
    ("method", "degrees"),
    [("structure_tensor", 0.5), ("plain_structure_tensor", 12), ("tensor_voting", 13)],
)
def test_orientation_follows_stripes_across_the_band(method, degrees):
    field = estimate_orientation(STRIPES.image, STRIPES.boundary, method=method)
    assert field.shape == (*STRIPES.image.shape, 2)
    np.testing.assert_allclose(np.linalg.norm(field, axis=-1), 1, 1e-5)
    assert angular_error(field, STRIPES) < degrees


def test_tensor_voting_equals_votes_cast_one_by_one():
    from napari_aniso_osmosis.numerics.filters import gradient

    image = cases.texture((24, 26)).astype(float)
    band = np.zeros(image.shape, bool)
    band[10:14] = True
    down, right = gradient(image, 0.5)
    along, saliency = np.arctan2(right, down) + np.pi / 2, np.hypot(down, right) * ~band
    field = estimate_orientation(image, band, method="tensor_voting", scales=[6])
    rows, columns = np.indices(image.shape)
    for row, column in [(11, 3), (12, 13), (10, 25)]:
        angle = np.arctan2(column - columns, row - rows)
        nearness = np.exp(-((row - rows) ** 2 + (column - columns) ** 2) / 72)
        votes = saliency * nearness * np.cos(angle - along) ** 4
        expected = np.angle((votes * np.exp(2j * (2 * angle - along))).sum()) / 2
        assert abs(field[row, column] @ [np.cos(expected), np.sin(expected)]) > 0.999


@pytest.mark.filterwarnings("ignore:The gain at")
@pytest.mark.parametrize("case", [STRIPES, cases.rings()], ids=["stripes", "rings"])
def test_anisotropic_beats_isotropic_on_the_band(case):
    def score(**model):
        return psnr(case.corrected(**model), case, case.boundary)

    isotropic = score(preset="isotropic")
    assert score(preset="paper", orientation=case.direction) > isotropic + 6
    assert score(preset="paper") > isotropic + 1
    assert score() > isotropic + 6


def test_strokes_steer_near_them_and_unedited_ones_change_nothing():
    def planes(strokes):
        return Planes(
            STRIPES.image, Settings.of(Shadow, strokes=strokes), STRIPES.boundary
        )

    def corrected(strokes):
        return Run(planes(strokes), estimate_shadows(planes(strokes))).result()

    plain, estimate = corrected(None), direction_strokes(planes(None))
    np.testing.assert_allclose(corrected(estimate), plain, 1e-4)
    change = corrected([[[50, 90], [0, 20]]]) - plain
    assert rms(change[48:52, 90:110]) > 20 > 10 * rms(change[148:152])
