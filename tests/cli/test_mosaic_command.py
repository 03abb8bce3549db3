"""``aniso-osmosis mosaic``."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from benchmarks.mosaics import error, specimens
from napari_aniso_osmosis import level_mosaic
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.samples.simulation import tile_light

TRUTH = specimens()["retina"][:500, :500]
LIGHT, LABELS = tile_light(TRUTH.shape, np.random.default_rng(0), 100, 0.05)
IMAGE = np.uint16(100 * TRUTH * LIGHT)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", IMAGE)


def mosaic(line):
    return main(["mosaic", *line.split()])


def test_result_table_and_settings(capsys):
    assert mosaic("a.tif --pitch 100 --table gains.csv -o out.tif") == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), level_mosaic(IMAGE, 100))
    assert len(Path("gains.csv").read_text("utf-8").splitlines()) == 1 + LABELS.max()
    assert mosaic("a.tif --settings out.tif -o again.tif") == 0
    np.testing.assert_array_equal(
        tifffile.imread("again.tif"), tifffile.imread("out.tif")
    )
    assert (
        main(
            [
                "remove",
                "a.tif",
                "--boundary",
                "a.tif",
                "--settings",
                "out.tif",
                "-o",
                "no.tif",
            ]
        )
        == 1
    )
    assert 'settings for "mosaic"' in capsys.readouterr().err


def test_saved_fields_level_a_mosaic_with_too_few_tiles(capsys):
    box = tuple(
        slice(it[0] + 1, it[2] + 1)
        for it in (np.flatnonzero(np.diff(line)) for line in (LABELS[:, 0], LABELS[0]))
    )
    tifffile.imwrite("b.tif", IMAGE[box])
    tifffile.imwrite("tiles.tif", np.uint8(LABELS[box]))
    assert mosaic("b.tif --tiles tiles.tif -o alone.tif") == 0
    assert "too few" in capsys.readouterr().out
    assert mosaic("a.tif --save-fields fields.tif -o out.tif") == 0
    assert mosaic("b.tif --tiles tiles.tif --fields fields.tif -o helped.tif") == 0
    alone, helped = (
        error(tifffile.imread(f"{it}.tif"), TRUTH[box]) for it in ("alone", "helped")
    )
    assert helped < 0.02 < 0.1 < alone


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--fields a.tif", "holds no fields"),
        ("--save-fields a.tif --overwrite", "is an input"),
        ("--save-fields fields.png", "must end in .tif"),
        ("--spatial-ndim 3", "--spatial-ndim"),
    ],
)
def test_mistakes(line, message, capsys):
    assert mosaic(f"a.tif {line} -o out.tif") == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["a.tif"]
