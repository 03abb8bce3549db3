"""Microscopes' own formats, through bioio."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from filing import COLOUR, STACK, assert_corrected, ome_xml, remove
from filing import folder as folder
from pylibCZIrw import czi

from napari_aniso_osmosis.files import formats


def test_czi_has_its_scenes_channels_and_sizes(capsys):
    with czi.create_czi("a.czi") as file:
        for scene, channel in np.ndindex(2, 2):
            plane = STACK[scene, 0, channel, ..., None]
            file.write(plane, (100 * scene, 0), {"C": channel}, scene=scene)
        sizes = {"scale_x": 0.5e-6, "scale_y": 0.25e-6}
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, **sizes)
    assert remove("a.czi -o out") == 1
    assert "holds 2 scenes, and its metadata list 1" in capsys.readouterr().err
    scenes = "".join(f'<Scene Index="{at}" Name="P{at}"/>' for at in range(2))
    with czi.edit_czi("a.czi") as file:
        listing = f"<Dimensions><S><Scenes>{scenes}</Scenes></S>"
        builder = file.create_metadata_builder()
        builder.set_xml(file.read_metadata_xml().replace("<Dimensions>", listing))
        builder.commit()
    assert remove("a.czi -o out") == 0
    for scene, image in enumerate(ome_xml("out/a.tif").iterfind("{*}Image")):
        result = tifffile.imread("out/a.tif", series=scene)
        assert_corrected(result, STACK[scene, 0], channel_axis=0)
        assert [it.get("Name") for it in image.iterfind(".//{*}Channel")] == [
            "DAPI",
            "GFP",
        ]
        assert float(image.find("{*}Pixels").get("PhysicalSizeY")) == pytest.approx(
            0.25
        )
    assert scene == 1


def test_czi_in_colour_is_not_left_as_bgr():
    with czi.create_czi("a.czi") as file:
        file.write(np.ascontiguousarray(COLOUR[..., ::-1]))
    np.testing.assert_array_equal(formats.read(Path("a.czi")).data, COLOUR)
