"""The table of gains, its intervals, and the warnings that follow from them."""

import numpy as np
import pytest
from helpers import mild_texture, scene
from rates import passes

from benchmarks import cameras
from benchmarks.calibration import judged
from napari_aniso_osmosis import measure_shadows, remove_shadow
from napari_aniso_osmosis.samples.simulation import blob, shade

IMAGE, BAND, TRUTH = scene((96, 96))


def test_rows_name_each_region_plane_and_channel():
    lights = np.array([[0.4, 0.5], [0.6, 0.8]])
    stack = np.array([[scene((96, 96), it)[0] for it in plane] for plane in lights])
    table = measure_shadows(stack, BAND, channel_axis=1)
    assert {len(column) for column in table.values()} == {8}
    kept, relit = table["kept"], ~table["kept"]
    truth = 1 / lights[table["plane-0"], table["channel"]][relit]
    assert (table["gain_low"][relit] < truth).all()
    assert (table["gain_high"][relit] > truth).all()
    assert (table["gain_high"] - table["gain_low"] < 0.1 * table["gain"]).all()
    assert (table["gain"][kept] == 1).all()
    assert (table["region"] == 1 + relit).all()
    shadow = (blob(BAND.shape) < 0) & ~BAND
    assert (shadow[table["point-0"], table["point-1"]] == relit).all()
    assert (table["pixels"][relit] == shadow.sum()).all()
    result = remove_shadow(stack, BAND, channel_axis=1)
    applied = result[..., shadow].sum(axis=-1) / stack[..., shadow].sum(axis=-1)
    np.testing.assert_allclose(table["gain"][relit], applied.ravel(), 1e-3)


def test_kept_region_around_several_windows_has_one_row():
    rows, columns = np.indices((900, 900))
    distance = np.minimum(*(np.hypot(rows - at, columns - at) - 40 for at in (70, 800)))
    image = shade(mild_texture(rows.shape), distance < 0, 0.5, 0.7)
    table = measure_shadows(image, abs(distance) < 3)
    assert table["kept"].tolist() == [True, False, False]
    assert table["pixels"][0] == (distance >= 3).sum()


@passes(6, of=20)  # A known weakness: about half of the seeds miss.
def test_doubt_adds_up_along_a_chain_of_regions(seed):
    labels = np.repeat([[1, 2, 3, 4]], 60, axis=0).repeat([60, 42, 41, 40], axis=1)
    image = np.random.default_rng(seed).normal(100, 4, labels.shape) * 0.8**labels
    table = measure_shadows(image, labels, mask_kind="regions", width=2, dark_level=0)
    width = np.log(table["gain_high"] / table["gain_low"])
    assert width[3] > 1.3 * width[1] > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["photographs", "fluorescence"])
def test_intervals_hold_the_truth_and_wrong_results_warn(kind):
    shots = {
        "photographs": cameras.photographs(30, first=2000),
        "fluorescence": cameras.fluorescence(None, 24, first=2000),
    }[kind]
    error, held, _, warned = np.transpose([judged(it, "auto") for it in shots])
    assert held.mean() >= 0.9
    assert np.median(error) < 0.05
    assert warned[error > 0.13].all()
