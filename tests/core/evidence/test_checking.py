"""The check on held-back evidence, alone and in the kinds that share it."""

import logging
import re

import numpy as np
import pytest
from scipy import stats

from napari_aniso_osmosis import OsmosisWarning, flatten_field, level_stack
from napari_aniso_osmosis.core.evidence.checking import check
from napari_aniso_osmosis.corrections.stack import estimate, series
from napari_aniso_osmosis.samples import frames


def test_a_right_correction_helps_and_a_wrong_one_harms():
    specimen, light, guess = np.random.default_rng(0).normal(size=(3, 500))
    right = check(specimen + light, specimen)
    assert right.helps
    assert right.after == pytest.approx(stats.norm.ppf(0.75), rel=0.15)
    assert right.before == pytest.approx(2**0.5 * stats.norm.ppf(0.75), rel=0.15)
    assert check(specimen, specimen + guess).harms


def test_sureness_is_a_normal_score_when_nothing_changes_but_the_noise():
    pairs = np.random.default_rng(0).standard_t(3, (400, 2, 12))
    scores = [check(*pair).sureness for pair in pairs]
    assert np.std(scores) == pytest.approx(1, abs=0.12)


def test_copies_within_a_group_add_no_sureness():
    pair = np.random.default_rng(0).normal(size=(2, 20, 1))
    copies = check(*pair.repeat(50, axis=2), groups=np.arange(20)[:, None])
    assert copies.sureness == pytest.approx(check(*pair).sureness)


def test_no_evidence_is_no_verdict():
    outcome = check(np.full(5, np.nan), np.ones(5))
    assert not outcome.helps
    assert not outcome.harms


def fading():
    return frames()[0][0][0] * np.geomspace(1, 0.4, 20)[:, None, None]


@pytest.mark.parametrize(
    ("correct", "image", "share"),
    [(flatten_field, lambda: frames()[0][0], 0.9), (level_stack, fading, 0.1)],
)
def test_frames_and_stacks_report_their_check(correct, image, share, caplog):
    caplog.set_level(logging.INFO, "napari_aniso_osmosis")
    correct(image(), dark_level=0)
    before, after = re.findall(r"went from ([\d.]+)% to ([\d.]+)%", caplog.text)[0]
    assert float(after) < share * float(before)


def test_gains_that_fail_their_check_are_not_applied(monkeypatch):
    def backwards(*arguments):
        light = series.light_of(*arguments)
        return light._replace(logs=-light.logs)

    monkeypatch.setattr(estimate, "light_of", backwards)
    with pytest.warns(OsmosisWarning, match="less alike"):
        np.testing.assert_array_equal(level_stack(fading(), dark_level=0), fading())


def test_a_field_that_fails_its_check_is_not_applied(monkeypatch):
    monkeypatch.setattr(
        "napari_aniso_osmosis.corrections.shading.estimate.enlarged",
        lambda _, side, shape: 2 * np.sin(np.indices(shape)[1] / 30, dtype="f4"),
    )
    image = frames()[0][0]
    with pytest.warns(OsmosisWarning, match="less even"):
        np.testing.assert_array_equal(flatten_field(image), image)
