"""`mosaic` and `flatten` use a scan's raw tiles, and keep them apart."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from filing import folder as folder
from filing import ome_xml
from scipy import ndimage
from vendor_files import write_czi, write_lif

from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.widgets.file_layers import read_layers

RNG = np.random.default_rng(0)
NOISE = ndimage.gaussian_filter(RNG.normal(size=(320, 320)), 3)
SPECIMEN = 110 * np.exp(0.15 * NOISE / NOISE.std())
CORNERS = 96 * np.array([*np.ndindex(3, 3)])
TRUTH = np.array([SPECIMEN[y : y + 128, x : x + 128] for y, x in CORNERS])
VIGNETTE = 1 - 0.2 * (np.hypot(*(np.indices((128, 128)) - 58)) / 64) ** 2
GAINS = RNG.uniform(0.8, 1.2, (9, 1, 1))
TILES = np.rint(TRUTH * VIGNETTE * GAINS)
PLACES = 1000 + 0.2 * CORNERS


def write_ome(path, places):
    with tifffile.TiffWriter(path, ome=True) as file:
        for tile, (y, x) in zip(TILES, places, strict=True):
            sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
            place = {"PositionX": [x], "PositionY": [y]}
            place |= {"PositionXUnit": ["µm"], "PositionYUnit": ["µm"]}
            file.write(tile.astype("u2"), metadata=sizes | {"Plane": place})


def run(line):
    assert main([*line.split(), "--dark-level", "0"]) == 0
    results = formats.read_all(Path(line.split()[-1]))
    return np.array([np.asarray(it.data).reshape(-1, 128, 128)[0] for it in results])


def error(tiles, truth=TRUTH):
    return np.log(tiles / truth).std()


@pytest.mark.parametrize("name", ["a.lif", "a.czi", "a.ome.tif"])
def test_mosaic_levels_the_tiles_and_keeps_their_positions(name):
    if name == "a.lif":
        write_lif(name, TILES, "MYX", PLACES)
    elif name == "a.czi":
        write_czi(name, np.stack([TILES, TILES], axis=1)[None], PLACES)
    else:
        write_ome(name, PLACES)
    assert error(run(f"mosaic {name} -o b.ome.tif")) < 0.2 * error(TILES)
    planes = [
        it.find(".//{*}Plane") for it in ome_xml("b.ome.tif").iterfind("{*}Image")
    ]
    places = [[float(it.get(f"Position{axis}")) for axis in "YX"] for it in planes]
    np.testing.assert_allclose(places, PLACES)


def test_flatten_leaves_each_tiles_brightness_and_mosaic_can_follow():
    write_lif("a.lif", TILES, "MYX", PLACES)
    assert error(run("flatten a.lif -o b.ome.zarr"), TRUTH * GAINS) < 0.025
    levelled = run("mosaic b.ome.zarr -o c.ome.tif")
    assert error(levelled) < 0.025
    assert main(["repeat", "a.lif", "--settings", "c.ome.tif", "-o", "d.ome.tif"]) == 0
    again = [image.data for image in formats.read_all(Path("d.ome.tif"))]
    np.testing.assert_allclose(again, levelled, 1e-3)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("signs", [(1, -1), (-1, 1), (-1, -1)])
def test_the_stage_may_run_any_way(signs, order):
    write_ome("a.ome.tif", PLACES[:, ::order] * signs)
    assert error(run("mosaic a.ome.tif -o b.ome.tif")) < 0.2 * error(TILES)


def test_fields_that_share_a_position_are_no_scan(capsys):
    write_ome("a.ome.tif", PLACES[[0, 0, 0, 0, 1, 1, 1, 1, 1]])
    np.testing.assert_array_equal(run("mosaic a.ome.tif -o b.ome.tif"), TILES)
    assert "Found no tiles" in capsys.readouterr().out


@pytest.mark.parametrize("signs", [(1, 1), (1, -1)])
def test_opened_tiles_lie_where_their_overlaps_match(signs):
    write_lif("a.lif", TILES, "MYX", PLACES * signs)
    layers, notes = read_layers(Path("a.lif"))
    places = np.array([options["translate"][-2:] for _, options, _ in layers])
    np.testing.assert_allclose(places - places[0], PLACES - PLACES[0], atol=1e-6)
    assert any("mirrored" in note for note in notes) == (signs != (1, 1))
