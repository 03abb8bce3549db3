"""The flat field's stated uncertainty, and the cases in which it once misled."""

import numpy as np
import pytest
from rates import passes
from scipy import ndimage

from benchmarks.coverage import CONDITIONS, Condition, flat_outcome, recorded, watched
from benchmarks.frames import specimens
from napari_aniso_osmosis import OsmosisWarning, estimate_flat_field, flatten_field
from napari_aniso_osmosis.core.camera.noise import Noise, patches
from napari_aniso_osmosis.core.camera.offset import RAW_FRAMES, find_offset
from napari_aniso_osmosis.core.evidence.checking import Check
from napari_aniso_osmosis.core.evidence.reducing import cell_medians
from napari_aniso_osmosis.core.evidence.slopes import Frames
from napari_aniso_osmosis.corrections.shading import estimate
from napari_aniso_osmosis.corrections.shading.frames.offset import vignette_evidence

pytestmark = pytest.mark.slow
SPECIMENS = specimens()
RADIUS = np.hypot(*np.mgrid[-1:1:128j, -1:1:128j])
LIGHT = (1 + 0.2 * RADIUS**2) ** -2


def spots(rng, background, count=12):
    middles = np.zeros((32, *LIGHT.shape))
    for frame in middles:
        frame[*rng.integers(0, len(LIGHT), (2, count))] = 12_000
    return background + ndimage.gaussian_filter(middles, (0, 1.5, 1.5))


def test_stated_errors_cover_the_true_ones_and_are_narrow():
    outcomes = [
        flat_outcome(SPECIMENS[name], condition, seed)
        for seed, condition in enumerate(CONDITIONS.values())
        for name in ("retina", "galaxies")
    ]
    _, error, stated, warned = np.transpose(outcomes)
    assert np.sum(error > np.maximum(2 * stated, 0.01)) <= 2
    assert np.sum((error > 0.05) & (warned == 0)) <= 1
    assert max(error.mean(), np.median(stated)) < 0.035


@pytest.mark.parametrize(("background", "offset"), [(1, 100), (2, -60), (60, -300)])
@passes(2, of=3)
def test_sparse_spots_give_a_smooth_field_within_its_uncertainty(
    background, offset, seed
):
    rng = np.random.default_rng(seed)
    frames = recorded(spots(rng, background) * LIGHT, Condition(offset=offset), rng)
    field, _ = watched(lambda: estimate_flat_field(frames))
    assert field.offsets[0].low < offset < field.offsets[0].high
    assert np.log(field.flat / LIGHT).std() < min(0.07, 2 * field.uncertainty[0])
    assert abs(ndimage.laplace(field.flat)[1:-1, 1:-1]).max() < 2e-3


def test_offset_that_denoised_frames_cannot_fix_is_asked_for():
    rng = np.random.default_rng(0)
    frames = recorded(spots(rng, 300, 3)[:12] * LIGHT, Condition(smoothing=1), rng)
    with pytest.warns(OsmosisWarning, match="offset is anywhere from.*dark frame"):
        field = estimate_flat_field(frames)
    assert np.log(field.flat / LIGHT).std() < 2 * field.uncertainty[0]
    assert estimate_flat_field(frames, dark_level=400).uncertainty[0] < 0.02


@pytest.mark.parametrize("offset", [-50, 0, 400])
def test_ranks_agree_on_the_light_at_the_true_offset(offset):
    rng = np.random.default_rng(0)
    cells = offset + rng.lognormal(5, 1, (32, 32, 32)) * LIGHT[::4, ::4]
    frames = Frames(cells.astype("f4"), np.zeros(32, "f4"), 0)
    (likelihood,) = vignette_evidence(frames)
    candidates = np.arange(-200.0, 500)
    assert candidates[likelihood(candidates).argmax()] == pytest.approx(offset, abs=8)


@pytest.mark.parametrize("read_noise", [0.9, 2.2])
def test_skewness_tells_a_few_photons_from_read_noise(read_noise):
    rng = np.random.default_rng(0)
    photons = np.where(np.arange(700) < 500, 2, np.linspace(-700, 400, 700))
    camera = Condition(read_noise=read_noise)
    image = recorded(np.tile(photons, (600, 1)), camera, rng)
    found = find_offset(Noise.of(patches(image)), prior=RAW_FRAMES)
    assert found.level == pytest.approx(camera.offset, abs=0.5)


@passes(2, of=3)
def test_clipping_does_not_flatten_the_field(seed):
    rng = np.random.default_rng(seed)
    grain = ndimage.gaussian_filter(rng.normal(size=(32, *LIGHT.shape)), (0, 2, 2))
    frames = recorded(1000 * np.exp(2 * grain) * LIGHT, Condition(clipped=0.15), rng)
    field = estimate_flat_field(frames, dark_level=400)
    assert np.log(field.flat / LIGHT).std() < 0.025


def test_cell_medians_skip_gaps_and_keep_the_ragged_end():
    values = np.arange(15.0).reshape(1, 3, 5) ** 2
    values[0, 0, 0] = np.nan
    expected = [[25, 29, 48.5], [110.5, 156.5, 196]]
    np.testing.assert_allclose(cell_medians(values, 2)[0], expected)


@passes(3, of=4)
def test_tissue_that_drifts_under_even_light_is_no_flat_field(seed):
    outcome = flat_outcome(SPECIMENS["histology"], Condition(drift=6, vignette=0), seed)
    assert outcome.error < 0.02


def test_field_that_makes_held_out_frames_worse_is_not_applied(monkeypatch):
    rng = np.random.default_rng(0)
    frames = recorded(spots(rng, 200) * LIGHT, Condition(), rng)
    monkeypatch.setattr(estimate, "check_field", lambda *_: Check(1, 1, -0.01, -1))
    with pytest.warns(OsmosisWarning, match="would have made the frames less even"):
        np.testing.assert_array_equal(flatten_field(frames), frames)


def test_corners_outside_a_field_stop_stay_as_they_are():
    rng = np.random.default_rng(0)
    light = LIGHT / (1 + np.exp((RADIUS - 0.95) / 0.01))
    frames = recorded(spots(rng, 200) * light, Condition(), rng)
    result, _ = watched(lambda: flatten_field(frames))
    outside, inside = RADIUS > 1.05, RADIUS < 0.8
    np.testing.assert_allclose(result[:, outside], frames[:, outside], atol=0.01)
    assert np.log(np.median(result, axis=0)[inside] - 400).std() < 0.04
