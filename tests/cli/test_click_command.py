"""`aniso-osmosis remove --click`."""

import numpy as np
import pytest
import tifffile
from helpers import assert_relit, scene

from napari_aniso_osmosis.cli import main

IMAGE, _, TRUTH = scene((160, 160))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("raw.tif", IMAGE.astype("f4"))


def test_a_click_removes_the_shadow_and_can_be_repeated():
    assert main(["remove", "raw.tif", "--click", "80,80", "-o", "one.tif"]) == 0
    assert_relit(tifffile.imread("one.tif"), TRUTH)
    assert main(["repeat", "raw.tif", "--settings", "one.tif", "-o", "two.tif"]) == 0
    np.testing.assert_array_equal(*map(tifffile.imread, ["one.tif", "two.tif"]))


def test_a_click_in_the_light_writes_nothing(capsys, tmp_path):
    assert main(["remove", "raw.tif", "--click", "5,5", "-o", "one.tif"]) == 1
    assert "Found no shadow at (5, 5)" in capsys.readouterr().err
    assert not (tmp_path / "one.tif").exists()


def test_a_malformed_click_is_explained(capsys):
    with pytest.raises(SystemExit):
        main(["remove", "raw.tif", "--click", "80", "-o", "one.tif"])
    assert "a row and a column" in capsys.readouterr().err
