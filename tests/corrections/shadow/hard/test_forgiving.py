"""Sloppy strokes, tone curves, and the offset that is found by default."""

import numpy as np
import pytest
from helpers import mild_texture, rms
from scipy import ndimage

from benchmarks.cameras import cells, recorded
from benchmarks.frames import record
from benchmarks.shadow_scenes import Scene, stroke
from napari_aniso_osmosis import evolve, measure_shadows, remove_shadow
from napari_aniso_osmosis.corrections.shadow.edges.findings import MissedEdge
from napari_aniso_osmosis.samples.simulation import blob, shade

SHAPE = 256, 256
TRUTH, DISTANCE = mild_texture(SHAPE), blob(SHAPE)
SCENE = Scene("", shade(TRUTH, DISTANCE < 0, 0.4, 1), DISTANCE < 0, TRUTH)
BAND = abs(DISTANCE) < 4


def error(band, **settings):
    result = remove_shadow(SCENE.image, band, mask_kind="boundary", **settings)
    return rms(result - TRUTH)


@pytest.mark.parametrize("seed", range(3))
def test_a_sloppy_stroke_is_as_good_as_a_careful_one(seed):
    sloppy = stroke(SCENE, 6, seed)
    painted = sloppy.copy()
    assert error(sloppy, snap=True) < 10 ** (1.5 / 20) * error(stroke(SCENE, 0))
    np.testing.assert_array_equal(sloppy, painted)


def test_a_careful_stroke_loses_nothing():
    assert error(stroke(SCENE, 0), snap=True) <= 1.01 * error(stroke(SCENE, 0))


@pytest.mark.filterwarnings("ignore:The gain at")
def test_a_stroke_that_cuts_far_into_the_shadow_is_told_where():
    painted = SCENE.region & (np.arange(256) < 150)
    band = ndimage.morphological_gradient(painted.astype("u1"), 9)
    with pytest.warns(MissedEdge, match=r"near \(\d+, 1[45]\d\)"):
        error(band)


def test_a_fitted_tone_restores_the_contrast():
    truth = 60 + 4 * (TRUTH - 80)
    truth = ndimage.gaussian_filter(truth, 1) + 40 * np.sin(np.arange(256)[:, None] / 9)
    # A tone curve's toe takes a constant off the shadow, beside the gain.
    image = np.where(SCENE.region, 0.5 * truth - 25, truth).clip(1)
    deep = DISTANCE < -8
    linear, fitted = (
        remove_shadow(image, BAND, tone=tone, dark_level=0, mask_kind="boundary")
        for tone in ("linear", "fitted")
    )
    assert linear[deep].std() > 1.3 * truth[deep].std()
    assert 0.85 < fitted[deep].std() / truth[deep].std() < 1.2
    np.testing.assert_array_equal(fitted[DISTANCE > 8], linear[DISTANCE > 8])


@pytest.mark.filterwarnings("ignore:The gain at")
def test_the_offset_is_found_by_default_and_the_table_has_the_applied_gain():
    shot = recorded("", cells(300, seed=1), 0, 400)
    image, band = shot.image, shot.boundary
    result = remove_shadow(image, band)
    assert abs(shot.error(result)) < 0.1
    deep = ndimage.binary_erosion(result != image, iterations=10)
    table = measure_shadows(image, band)
    offset = table["dark_level"][0]
    applied = (result[deep].mean() - offset) / (image[deep].mean() - offset)
    assert table["gain"].max() == pytest.approx(applied, rel=0.02)
    np.testing.assert_allclose(list(evolve(image, band))[-1][1], result, rtol=1e-3)


@pytest.mark.filterwarnings(
    "ignore::napari_aniso_osmosis.core.camera.findings.OffsetIgnored"
)
@pytest.mark.filterwarnings("ignore:The gain at")
def test_the_papers_presets_have_no_offset():
    image = record(SCENE.image, np.random.default_rng(0))
    np.testing.assert_array_equal(
        remove_shadow(image, BAND, preset="isotropic"),
        remove_shadow(image, BAND, preset="isotropic", dark_level=0),
    )
