"""`flatten_field` and `estimate_flat_field`, against a known light."""

import warnings

import dask.array as da
import numpy as np
import pytest
from rates import passes
from scipy import ndimage

from benchmarks.frames import OFFSET, Experiment, crops, experiment, record, specimens
from napari_aniso_osmosis import (
    FlatField,
    OsmosisWarning,
    estimate_flat_field,
    flatten_field,
)
from napari_aniso_osmosis.corrections.shading.frames import sample
from napari_aniso_osmosis.samples.simulation import frame_light

pytestmark = pytest.mark.slow
SIDE = 192
SHAPE = SIDE, SIDE
SPECIMENS = {name: it[::2, ::2] for name, it in specimens().items()}
PLATE = experiment(SPECIMENS["histology"], 32, 0, side=SIDE)
VIGNETTE = frame_light(SHAPE, np.random.default_rng(0), 0)


def misfit(flat, light):
    return np.log(flat / light).std()


def spots(rng, count, width=3):
    """Return round cells with a height of 1."""
    middles = np.zeros(SHAPE)
    middles[*rng.integers(0, SIDE, (2, count))] = 1
    return (ndimage.gaussian_filter(middles, width) * 2 * np.pi * width**2).clip(0, 1)


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OsmosisWarning)
        return call(*arguments, **options)


@pytest.mark.parametrize("name", SPECIMENS)
@pytest.mark.parametrize(("count", "limit"), [(48, 0.03), (8, 0.07)])
def test_vignette_and_dust_go(name, count, limit):
    made = experiment(specimens()[name], count, 1)
    result = quietly(flatten_field, made.frames)
    assert made.error(result) < limit < made.error(made.frames) / 2
    assert (result.shape, result.dtype) == (made.frames.shape, np.float32)


def test_result_is_the_formula_and_frames_keep_their_brightness():
    before = PLATE.frames.copy()
    field, result = estimate_flat_field(before), flatten_field(before)
    np.testing.assert_array_equal(before, PLATE.frames)
    assert field.flat.mean() == pytest.approx(1, abs=1e-5)
    formula = field.dark.mean() + (before - field.dark) / field.flat
    np.testing.assert_allclose(result, formula, rtol=1e-5)
    truth = ((before - float(OFFSET)) / PLATE.light).mean(axis=(1, 2))
    assert np.log((result.mean(axis=(1, 2)) - OFFSET) / truth).std() < 0.005
    assert np.log(truth).std() > 0.15


def test_sharp_shadow_is_followed():
    rng, (rows, columns) = np.random.default_rng(0), np.indices(SHAPE)
    light = VIGNETTE * np.where(columns + 0.3 * rows > 170, 0.5, 1)
    light = ndimage.gaussian_filter(light, 1.5)
    frames = record(4 * crops(SPECIMENS["retina"], 32, rng, SIDE) * light, rng)
    field = quietly(estimate_flat_field, frames, dark_level=OFFSET)
    assert misfit(field.flat, light) < 0.04 < misfit(VIGNETTE, light) / 5


def test_blank_saturated_and_blurred_frames_spoil_nothing():
    rng = np.random.default_rng(0)
    blurred = ndimage.gaussian_filter(
        crops(SPECIMENS["histology"], 6, rng, SIDE), (0, 9, 9)
    )
    odd = [
        record(np.zeros((12, *SHAPE)), rng),
        np.zeros((2, *SHAPE)),
        np.full((4, *SHAPE), 4095),
        record(7 * (PLATE.frames[:4] - OFFSET), rng).clip(0, 4095),
        record(4 * blurred * PLATE.light, rng),
    ]
    frames = rng.permutation(np.concatenate([PLATE.frames, *odd]))
    field = estimate_flat_field(frames)
    assert PLATE.error(flatten_field(PLATE.frames, field)) < 0.03


@pytest.mark.parametrize("count", [1, 3, 8, 48])
def test_even_frames_come_back_nearly_unchanged(count):
    made = [experiment(it, count, 2, even=True, side=SIDE) for it in SPECIMENS.values()]
    assert np.mean([it.error(quietly(flatten_field, it.frames)) for it in made]) < 0.02


def test_one_frame_gives_a_smooth_vignette_and_says_how_sure():
    made = experiment(SPECIMENS["galaxies"], 1, 0, side=SIDE)
    with pytest.warns(OsmosisWarning, match=r"One frame.*uncertain by about \d+%"):
        field = estimate_flat_field(made.frames, dark_level=OFFSET)
    assert misfit(field.flat, VIGNETTE) < 0.06
    assert abs(ndimage.laplace(field.flat)[1:-1, 1:-1]).max() < 1e-3


def test_uncertainty_is_about_the_error():
    ratios = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        logs = ndimage.gaussian_filter(rng.normal(size=(8, *SHAPE)), (0, 8, 8))
        frames = record(600 * np.exp(0.2 * logs / logs.std()) * VIGNETTE, rng)
        field = quietly(estimate_flat_field, frames, dark_level=OFFSET)
        ratios.append(misfit(field.flat, VIGNETTE) / field.uncertainty[0])
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.6


@pytest.mark.parametrize("contrast", [-0.4, 3])
def test_cells_that_stand_still_are_kept(contrast):
    rng = np.random.default_rng(0)
    specimen = 500 * (1 + contrast * spots(rng, 25))
    frames = record(np.linspace(1, 0.7, 20)[:, None, None] * specimen * VIGNETTE, rng)
    with pytest.warns(OsmosisWarning, match="cannot be told from cells that stand"):
        field = estimate_flat_field(frames, dark_level=OFFSET)
    assert misfit(field.flat, VIGNETTE) < 0.02


def test_bright_cells_that_stand_among_moving_ones_are_kept():
    rng = np.random.default_rng(0)
    still = spots(rng, 6)
    specimens = [300 * (1 + 2 * still + 2 * spots(rng, 30)) for _ in range(24)]
    frames = record(np.array(specimens) * VIGNETTE, rng)
    field = quietly(estimate_flat_field, frames, dark_level=OFFSET)
    assert np.log(field.flat / VIGNETTE * VIGNETTE.mean())[still > 0.5].mean() < 0.05


def test_dark_spots_in_a_time_lapse_are_removed_with_a_warning():
    rng = np.random.default_rng(0)
    scene = SPECIMENS["histology"]
    drifting = np.array([scene[at : at + SIDE, :SIDE] for at in range(0, 96, 2)])
    frames = record(4 * drifting * PLATE.light, rng)
    with pytest.warns(OsmosisWarning) as caught:
        estimate_flat_field(frames, dark_level=OFFSET)
    assert any("cells that stand still" in str(it.message) for it in caught)


def test_dust_can_be_forced_on_and_off():
    frames = record(np.tile(800 * PLATE.light, (8, 1, 1)), np.random.default_rng(0))
    forced = estimate_flat_field(frames, dark_level=OFFSET, dust="always")
    assert misfit(forced.flat, PLATE.light) < 0.01
    smooth = estimate_flat_field(PLATE.frames, dark_level=OFFSET, dust="never")
    assert abs(ndimage.laplace(smooth.flat)[1:-1, 1:-1]).max() < 0.005


@pytest.mark.parametrize(("seed", "background"), [*enumerate([0, 10, 100, 100, 300])])
def test_sparse_nuclei_get_no_dark_field_and_come_out_equal(seed, background):
    rng = np.random.default_rng(seed)
    away = [ndimage.distance_transform_edt(rng.random(SHAPE) > 6e-4) for _ in range(48)]
    nuclei = ndimage.gaussian_filter((np.array(away) < 10) * 1.0, (0, 1.5, 1.5))
    frames = record((background + 1000 * nuclei) * VIGNETTE, rng)
    field = quietly(estimate_flat_field, frames)
    assert np.ptp(field.dark) == 0
    assert misfit(field.flat, VIGNETTE) < 0.03


def test_dark_field_is_fitted_where_it_shows():
    rng, ramp = np.random.default_rng(0), np.linspace(-1, 1, SIDE)
    dark = 60 * ramp + 50 * ramp[:, None] ** 2
    levels = rng.permutation(np.geomspace(0.3, 10, 48))[:, None, None]
    truth = crops(SPECIMENS["retina"], 48, rng, SIDE) * levels
    frames = record(truth * VIGNETTE, rng) + dark
    field = estimate_flat_field(frames)
    assert misfit(field.flat, VIGNETTE) < 0.03
    dim = flatten_field(frames, field)[levels.ravel() < 0.5].mean(axis=0)
    assert ndimage.uniform_filter(dim, 15).std() < dark.std() / 8


def test_offset_is_found_from_frames_without_shot_noise():
    rng = np.random.default_rng(0)
    levels = rng.lognormal(0, 0.7, (48, 1, 1))
    truth = crops(SPECIMENS["galaxies"], 48, rng, SIDE) * levels
    made = Experiment(500 + truth * VIGNETTE, VIGNETTE, 500)
    assert made.error(quietly(flatten_field, made.frames)) < 0.03


@pytest.mark.parametrize("axis", [0, 1, -1])
@passes(3, of=5)
def test_each_channel_has_its_own_field(axis, seed):
    other = experiment(SPECIMENS["retina"], 32, 1 + seed, side=SIDE)  # 0 is PLATE's.
    frames = np.stack([PLATE.frames, other.frames], axis)
    field = estimate_flat_field(frames, channel_axis=axis)
    assert field.flat.shape == ((*SHAPE, 2) if axis == -1 else (2, *SHAPE))
    result = np.moveaxis(flatten_field(frames, field, channel_axis=axis), axis, 0)
    assert max(PLATE.error(result[0]), other.error(result[1])) < 0.04


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(factor):
    usual = estimate_flat_field(PLATE.frames, dark_level=OFFSET)
    scaled = estimate_flat_field(PLATE.frames * factor, dark_level=OFFSET * factor)
    assert misfit(scaled.flat, usual.flat) < 1e-3


def test_lazy_frames_give_the_same_pixels_and_few_are_read(monkeypatch):
    monkeypatch.setattr(sample, "_MOST_FRAMES", 16)
    read = []

    def count(block):
        read.append(len(block))
        return block

    lazy = da.from_array(PLATE.frames, (1, -1, -1))
    result = flatten_field(lazy.map_blocks(count, meta=lazy._meta))
    assert isinstance(result, da.Array)
    assert sum(read) == 16
    np.testing.assert_array_equal(result, flatten_field(list(PLATE.frames)))


def test_canvas_and_no_data_stay_and_clipped_pixels_follow_their_neighbours():
    frame = PLATE.frames[0].clip(0, 511).astype(float)
    frame[:20, :20], frame[50, 50], frame[60, 60] = 0, np.nan, 7
    field = FlatField(PLATE.light, OFFSET)
    expected = OFFSET + (frame - OFFSET) / field.flat
    expected[:20, :20], expected[60, 60] = 0, 7
    result = flatten_field(frame, field, no_data=7)
    assert result.dtype == np.float64
    np.testing.assert_allclose(result, expected, rtol=1e-12)


@pytest.mark.parametrize("shape", [(8, 8), (5, 9, 300), (6, 33, 17), (2, 3, 20, 20)])
@pytest.mark.parametrize("kind", ["noise", "zeros", "nan", "signed", "sparse"])
def test_any_small_input_gives_a_finite_field(shape, kind):
    rng = np.random.default_rng(0)
    frames = {
        "noise": rng.uniform(1, 100, shape) * np.linspace(1, 3, shape[-1]),
        "zeros": np.zeros(shape),
        "nan": np.full(shape, np.nan),
        "signed": rng.normal(size=shape).cumsum(axis=-1),
        "sparse": rng.poisson(0.02, shape),
    }[kind]
    field = quietly(estimate_flat_field, frames)
    assert field.flat.shape == shape[-2:]
    assert (
        np.isfinite(quietly(flatten_field, frames)).sum() == np.isfinite(frames).sum()
    )


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        (np.ones((9, 64, 64, 3)), {}, "too narrow.*channel_axis"),
        ([np.ones((9, 9)), np.ones((9, 8))], {}, "different shapes"),
        (np.ones((9, 9)), {"dust": "yes"}, "dust must be"),
        (np.ones((9, 9)), {"field": np.ones((9, 9))}, "from_references"),
        (np.ones((9, 9)), {"field": FlatField(np.ones((8, 9)))}, "8 x 9.*9 x 9"),
        (
            np.ones((9, 9, 3)),
            {"field": FlatField(np.ones((2, 9, 9))), "channel_axis": -1},
            "2 channels, and the image has 3",
        ),
    ],
)
def test_mistakes(frames, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        flatten_field(frames, **options)


def test_few_positions_at_many_times_count_once_each():
    rng = np.random.default_rng(0)
    positions = 4 * crops(SPECIMENS["histology"], 5, rng, SIDE)
    frames = record(np.tile(positions * VIGNETTE, (20, 1, 1, 1)), rng)
    with pytest.warns(OsmosisWarning, match="With 5 different views"):
        field = estimate_flat_field(frames, dark_level=OFFSET)
    assert ndimage.gaussian_laplace(np.log(field.flat / VIGNETTE), 3).std() < 8e-4
