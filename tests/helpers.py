"""Small scenes with a known truth, and oracles that share no code with the solvers."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from benchmarks.cases import texture
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.samples.simulation import blob, frame_light, shade


def mild_texture(shape, seed=0):
    """Rough enough to matter, and calm enough for a short edge to tell the gain."""
    return 100 * (texture(shape, seed).astype(float) / 100) ** 0.2


def scene(shape=(64, 72), light=0.4, seed=0, half_width=3, blur=0.7):
    """Return a shaded texture, its boundary, and the truth."""
    truth, distance = mild_texture(shape, seed), blob(shape)
    return shade(truth, distance < 0, light, blur), abs(distance) < half_width, truth


def inside(shape, margin=4):
    return blob(shape) < -margin


def outside(shape, margin=4):
    return blob(shape) > margin


def median_ratio(result, truth, where):
    return float(np.median(np.asarray(result)[where] / truth[where]))


def assert_relit(result, truth, tolerance=0.04):
    """The round shadow of `scene` is gone."""
    assert abs(median_ratio(result, truth, inside(truth.shape)) - 1) < tolerance


def largest_region(boundary):
    labels, _ = ndimage.label(~boundary)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax()


def direct_steady_state(operator, image, held=None):
    """Solve A u = 0 with SuperLU, holding some pixels or else keeping the mean."""
    pinned = np.arange(image.size) == 0 if held is None else held.ravel()
    rows = sparse.csr_array(operator)[~pinned]
    u = image.astype(float).ravel()
    u[~pinned] = spsolve(rows[:, ~pinned].tocsc(), -rows[:, pinned] @ u[pinned])
    return u.reshape(image.shape) * (image.mean() / u.mean() if held is None else 1)


def rms(error):
    return float(np.sqrt(np.mean(np.square(error))))


def assert_alike(now, before, name=""):
    """An estimate may improve, so pixels agree to 1% on average, and not exactly."""
    now, before = np.asarray(now, float), np.asarray(before, float)
    assert now.shape == before.shape, name
    assert abs(now - before).mean() <= 0.01 * abs(before).mean(), name


def pixels_of(path):
    return np.asarray(formats.read(Path(path)).data)


def columns_of(path):
    with open(path, encoding="utf-8-sig") as file:
        return set(csv.DictReader(file).fieldnames)


def assert_same_parameters(name, before, now):
    """Compare parameters with a release's. Only a wrong default has changed."""
    if name in ("remove_shadow", "evolve", "measure_shadows"):
        before = before | {"dark_level": "keyword None"}  # The preset decides.
    assert before.items() <= now.items()


def may_warn(*categories):
    """Mark a test that expects these of our warnings. Any other one fails it."""
    names = (f"ignore::{kind.__module__}.{kind.__name__}" for kind in categories)
    return pytest.mark.filterwarnings(*names)


def faulty_movie(count=8, side=96):
    """Return a drifting specimen with a vignette, stripes and fading, on 400 counts."""
    rng = np.random.default_rng(0)
    specimen = 15 * mild_texture((side + 8 * count,) * 2)
    views = np.array(
        [specimen[8 * at :, 8 * at :][:side, :side] for at in range(count)]
    )
    stripes = np.where(rng.random((count, 1, side)) < 0.08, 0.6, 1)
    fading = np.exp(-np.arange(count) / 10)[:, None, None]
    light = frame_light((side, side), rng) * stripes * fading
    return (400 + rng.poisson(views * light)).astype(np.uint16)


def chain_record(*steps):
    """Return the record of some steps. Each is a kind's name, or that with settings."""
    record = None
    for name, values in (
        (step, {}) if isinstance(step, str) else step for step in steps
    ):
        values = {"dark_level": "auto"} | values
        record = history.after(
            record, Settings.of(CORRECTIONS[name].settings, **values)
        )
    return record
