"""Folders and files of raw tiles, through the command."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks.tiles import scan
from napari_aniso_osmosis import repeat_steps
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats, tiles
from napari_aniso_osmosis.files.tiles import Grid, Placement, opening
from napari_aniso_osmosis.files.tiles.listing import read_listing

NOISE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(300, 300)), 1.2)
SPECIMEN = np.exp(0.2 * NOISE / NOISE.std())
SCAN = scan(
    SPECIMEN, np.random.default_rng(0), (2, 3), 96, overlap=0.25, vignetted=False
)
NAMES = [f"tile{at}.tif" for at in range(8, 14)]  # As text, 10 comes before 8.
STAGE = SCAN.stage.tolist()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_tiles(folder="tiles", order=range(6), on_stage=False):
    Path(folder).mkdir()
    for name, at in zip(NAMES, order, strict=True):
        told = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
        if on_stage:
            y, x = 100 + 0.5 * SCAN.stage[at]
            told["Plane"] = {"PositionX": [x], "PositionXUnit": ["µm"]}
            told["Plane"] |= {"PositionY": [y], "PositionYUnit": ["µm"]}
        tifffile.imwrite(Path(folder, name), SCAN.tiles[at], ome=True, metadata=told)
    return Path(folder)


def write_fiji(folder, names=NAMES):
    lines = [f"{it}; ; ({x}, {y})" for it, (y, x) in zip(names, STAGE, strict=True)]
    (folder / "TileConfiguration.txt").write_text("\n".join(["dim = 2", *lines]))
    return folder


def run(line):
    offset = [] if line.startswith("repeat") else ["--dark-level", "100"]
    assert main([*line.split(), *offset]) == 0
    return formats.read(Path(line.split()[-1]))


def error(picture):
    """Return what is left of the light. The shot noise alone is 4%."""
    picture = np.asarray(picture)
    assert picture.shape == SCAN.pasted(SCAN.tiles).shape
    truth = SPECIMEN[: len(picture), : picture.shape[1]]
    return np.log((picture - 100)[picture > 0] / truth[picture > 0]).std()


@pytest.mark.parametrize("name", ["a.ome.zarr", "a.tif"])
def test_listed_tiles_become_a_multiscale_picture_at_true_scale(name):
    write_fiji(write_tiles())
    picture = run(f"stitch tiles -o {name}")
    assert error(picture.data) < 0.06 < error(np.nan_to_num(SCAN.pasted(SCAN.tiles)))
    assert (picture.micrometres("X"), picture.levels) == (0.5, 2)
    refined = read_listing(Path("a.TileConfiguration.registered.txt"))
    assert refined.names == NAMES
    np.testing.assert_allclose(refined.places, SCAN.corners, atol=0.3)
    assert main(["stitch", "tiles", "-o", name]) == 1  # It exists.


def test_picture_lies_where_the_stage_was(monkeypatch):
    monkeypatch.setattr(opening, "_IN_MEMORY", 0)
    write_tiles(on_stage=True)
    picture = run("stitch tiles -o a.ome.zarr")
    assert error(picture.data) < 0.06
    assert [picture.origin[it][0] for it in "YX"] == pytest.approx([100, 100], abs=3)


def test_stated_grid_is_recorded_and_repeated_with_the_later_steps():
    write_tiles(order=[5, 4, 3, 0, 1, 2])  # a snake from the far corner
    picture = run("stitch tiles --grid 2x3 --overlap 22 --order snake -o a.tif")
    assert error(picture.data) < 0.06
    later = run("stripes a.tif --angle 0 --strength 0 -o b.tif")
    again = run("repeat tiles --settings b.tif -o c.tif")
    np.testing.assert_allclose(again.data, later.data, rtol=1e-4)
    with pytest.raises(ValueError, match="stitch_tiles"):
        repeat_steps(SCAN.tiles, "a.tif")


def test_mosaic_levels_a_listed_folder(capsys):
    write_fiji(write_tiles())
    assert main(["mosaic", "tiles", "--dark-level", "100", "-o", "even"]) == 0
    even = np.array([tifffile.imread(f"even/{name}") for name in NAMES])
    assert SCAN.error(even) < 0.4 * SCAN.error(SCAN.tiles)
    assert read_listing(Path("even", tiles.REGISTERED)).names == NAMES
    assert main(["mosaic", "tiles", "-o", "one.tif"]) == 1
    assert "aniso-osmosis stitch" in capsys.readouterr().err


@pytest.mark.parametrize("by", ["listing", "grid"])
def test_channels_in_files_of_their_own_are_joined(by):
    (folder := Path("tiles")).mkdir()
    for at, tile in enumerate(SCAN.tiles):
        tifffile.imwrite(folder / f"scan_s{at + 1}_DAPI.tif", tile)
        tifffile.imwrite(folder / f"scan_s{at + 1}_GFP.tif", 2 * tile - 100)
    write_fiji(folder, [f"scan_s{at + 1}_GFP.tif" for at in range(6)])
    placement = Placement(Grid((2, 3), 25)) if by == "grid" else Placement()
    raw = tiles.open_scan([folder], placement)
    assert raw.corners.tolist() == STAGE
    assert (raw.tiles[4].axes, raw.tiles[4].channel_names) == ("CYX", ["DAPI", "GFP"])
    np.testing.assert_array_equal(raw.tiles[4].data[0], SCAN.tiles[4])


@pytest.mark.parametrize(
    ("head", "line", "step"),
    [
        ("file,x,y", "{name},{x},{y}", 1),
        ("Scan 3\n\nY (px);X (px);File name", "{y},0;{x},0;D:\\scans\\{name};", 1),
        ("\ufeffStageX_um\tStageY_um", "{x}\t{y}", 0.5),
        ("name,Position X [mm],Position Y [mm]", '"{name}", {x}, {y}', 0.0005),
        ("tile,x,y", "{name},{x},{y}", 0.5),  # As pixels, too much would overlap.
    ],
)
def test_tables_as_people_write_them(head, line, step):
    folder = write_tiles()
    lines = [
        line.format(name=name, y=y * step, x=x * step)
        for name, (y, x) in zip(NAMES, STAGE, strict=True)
    ]
    (folder / "stage.csv").write_text("\r\n".join([head, *lines, ""]), "utf-8")
    np.testing.assert_allclose(tiles.open_scan([folder], Placement()).corners, STAGE)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", "", "Give --positions, or state the --grid"),
        ("", "--grid 2,2", "2 x 2 places, and there are 6"),
        ("", "--overlap 20", "Give --grid too"),
        ("", "--grid 2,3 --overlap 0.1", "in percent"),
        ("1,2\n3,4", "--positions p.txt", "file,x,y"),
        ("x,y\n1,2\n3,", "--positions p.txt", "Line 3"),
        ('x,y\n"1,200",2', "--positions p.txt", "decimals or thousands"),
        ("x,y\n0,0\n0,72", "--positions p.txt", "2 positions, and there are 6"),
        ("tile8.tif; ; (0, 0)\nlost.tif; ; (0, 72)", "--positions p.txt", "'lost.tif'"),
    ],
)
def test_bad_positions_are_named(capsys, text, flags, words):
    write_tiles()
    Path("p.txt").write_text(text)
    assert main(["stitch", "tiles", *flags.split(), "-o", "a.tif"]) == 1
    assert words in capsys.readouterr().err
    assert not Path("a.tif").exists()
