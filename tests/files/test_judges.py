"""What we write, judged by schemas and readers that others wrote."""

from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
import yaozarrs
import zarr
from filing import ngff, ome_xml, write_ngff
from napari.components import ViewerModel
from napari_builtins.io import napari_get_reader
from vendor_files import write_czi, write_dv, write_lif, write_nd2

from napari_aniso_osmosis.files import formats

OME = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
# Times, positions, channels, rows and columns.
DATA = np.random.default_rng(0).integers(1, 255, (2, 3, 2, 16, 24)).astype("u2")
PLANE, PLACES = DATA[0, 0, 0], [(10.0, 20.0), (10.0, 24.0), (10.0, 28.0)]


def series(name, *images, **options):
    with tifffile.TiffWriter(name) as file:
        for image in images:
            file.write(image, **options)


def described(name, before="", inside="", after="", count=2):
    """Write planes whose XML has more `before`, `inside` and `after` the images."""
    images = "".join(
        f'<Image ID="Image:{7 - at}" Name="{name} {at}">{inside}<Pixels ID="Pixels:0" '
        'DimensionOrder="XYZCT" Type="uint16" SizeX="24" SizeY="16" SizeZ="1" '
        f'SizeC="1" SizeT="1"><Channel ID="Channel:0"/><TiffData IFD="{at}" '
        'PlaneCount="1"/></Pixels><AnnotationRef ID="Annotation:0"/></Image>'
        for at in range(count)
    )
    xml = f'<OME xmlns="{OME}">{before}{images}{after}</OME>'
    planes = DATA[0, :count, 0]
    tifffile.imwrite(
        name, planes, description=xml, metadata=None, photometric="minisblack"
    )


def microscope(name, magnification):
    described(
        name,
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" '
        f'NominalMagnification="{magnification}"/></Instrument>',
        '<InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"/>',
        '<StructuredAnnotations><TagAnnotation ID="Annotation:0">'
        f"<Value>{name}</Value></TagAnnotation></StructuredAnnotations>",
    )


def wells(name, images=(7, 6)):
    listed = "".join(
        f'<Well ID="Well:{at}" Row="0" Column="{at}"><WellSample ID="WellSample:{at}" '
        f'Index="{at}"><ImageRef ID="Image:{image}"/></WellSample></Well>'
        for at, image in enumerate(images)
    )
    described(name, f'<Plate ID="Plate:0">{listed}</Plate>')


def plate(name):
    layout = {
        "rows": [{"name": "A"}],
        "columns": [{"name": "1"}, {"name": "2"}],
        "wells": [{"path": "A/1"}, {"path": "A/2"}],
        "acquisitions": [{"id": 3}],
    }
    root = zarr.create_group(name, zarr_format=2, attributes={"plate": layout})
    for at in range(2):
        well = {"images": [{"path": "0", "acquisition": 3}]}
        root.create_group(f"A/{at + 1}", attributes={"well": well})
        write_ngff(f"{name}/A/{at + 1}/0", DATA[0, at], "cyx")


INPUTS = {
    "plain.tif": lambda name: series(name, PLANE),
    "blank.tif": lambda name: tifffile.imwrite(
        name, 0 * DATA[0, 0], ome=True, metadata={"Channel": {"Name": ["a", "b"]}}
    ),
    "imagej.tif": lambda name: tifffile.imwrite(name, DATA, imagej=True),
    "sizes.tif": lambda name: series(name, PLANE, DATA[0, 0, :, :12, :20]),
    "colours.ome.tif": lambda name: series(
        name, *np.moveaxis(DATA[:, :, 0], 1, -1).astype("u1")
    ),
    "angles.ome.tif": lambda name: series(
        name, *DATA[:, :2], metadata={"axes": "AZYX"}
    ),
    "microscope.tif": lambda name: microscope(name, 20),
    "dangling.tif": lambda name: described(
        name, inside='<InstrumentRef ID="Instrument:9"/>'
    ),
    "wells.tif": wells,
    "pyramid.zarr": lambda name: write_ngff(name, DATA[0], "czyx", levels=2),
    "plate.zarr": plate,
    "a.nd2": lambda name: write_nd2(name, np.moveaxis(DATA, 2, -1), PLACES),
    "a.czi": lambda name: write_czi(name, DATA, PLACES),
    "a.lif": lambda name: write_lif(name, DATA, "TMCYX", PLACES, dyes=True),
    "a.dv": lambda name: write_dv(name, DATA, PLACES),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module", params=INPUTS)
def images(request, tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("input")):
        INPUTS[request.param](request.param)
        return formats.read_all(Path(request.param).resolve(), keep_tiles=True)


def write(name, images):
    return formats.write_all(Path(name), [(it, np.dtype("f4")) for it in images])[1]


def read(name):
    return formats.read_all(Path(name))


def choices(images):
    """Return all images, and as `--series` would, the later ones and the last alone."""
    several = len(images) > 1
    return [images, *[images[1:], [replace(images[-1], series="")]] * several]


def planes(data):
    """Return an image's planes in an order that does not depend on its axes."""
    data = np.asarray(data, "f4")
    data = np.moveaxis(data, -1, 0) if data.shape[-1] == 3 else data
    return sorted(plane.tolist() for plane in data.reshape(-1, *data.shape[-2:]))


def test_the_schemas_judge_sees_keys_and_references():
    microscope("twice.tif", 20)  # Its images share the IDs of their channels.
    described("dangling.tif", count=1)
    for name, cause in [("twice", "Duplicate key"), ("dangling", "No match found")]:
        with pytest.raises(ValueError, match=cause):
            ome_xml(f"{name}.tif")


def test_ome_tiff_obeys_the_schema_and_opens_in_napari(images):
    for chosen in choices(images):
        assert not any("schema" in fact for fact in write("out.ome.tif", chosen))
        assert len(ome_xml("out.ome.tif").findall("{*}Image")) == len(chosen)
        with tifffile.TiffFile("out.ome.tif") as file:
            for found, image in zip(file.series, chosen, strict=True):
                assert planes(found.asarray()) == planes(image.data)
        ((data,),) = napari_get_reader("out.ome.tif")("out.ome.tif")
        assert planes(data) == planes(chosen[0].data)


def test_ome_zarr_is_valid_and_opens_in_napari(images):
    for chosen in choices(images):
        assert not any("schema" in fact for fact in write("out.ome.zarr", chosen))
        yaozarrs.validate_zarr_store("out.ome.zarr")
        if "plate" in (known := ngff("out.ome.zarr")):
            continue  # napari's own reader looks only one group deep.
        if "bioformats2raw.layout" in known:
            ids = [it.get("ID") for it in ome_xml("out.ome.zarr").findall("{*}Image")]
            assert ids == [f"Image:{it}" for it in ngff("out.ome.zarr/OME")["series"]]
        ((data,),) = napari_get_reader("out.ome.zarr")("out.ome.zarr")
        assert planes(data[0] if isinstance(data, list) else data) == planes(
            chosen[0].data
        )


@pytest.mark.skipif(zarr.__version__.startswith("3.0."), reason="It needs Zarr 3.1.")
def test_napari_ome_zarr_shows_every_image(images):
    write("out.ome.zarr", images)
    layers = ViewerModel().open("out.ome.zarr", plugin="napari-ome-zarr")
    shown = [np.asarray(it.data[0] if it.multiscale else it.data) for it in layers]
    if "plate" in ngff("out.ome.zarr"):  # Its wells lie side by side.
        shown = [well for layer in shown for well in np.hsplit(layer, 2)]
    wanted = sorted(plane for image in images for plane in planes(image.data))
    assert sorted(plane for data in shown for plane in planes(data)) == wanted


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_format_of_the_inputs_own_flavour_opens_in_napari(images, name):
    write(name, [replace(images[0], series="")])
    ((data,),) = napari_get_reader(name)(name)
    finest = data[0] if isinstance(data, list) else data
    assert planes(finest) == planes(images[0].data)


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_images_of_several_files_keep_their_own_microscope(name):
    microscope("a.tif", 20), microscope("b.tif", 63), series("c.tif", PLANE)
    mixed = [read(f"{stem}.tif")[0] for stem in "caba"]
    write(name, [replace(it, series=str(at)) for at, it in enumerate(mixed)])
    ome_xml(name)
    plain, *others = (
        document := read(name)[0].extras["the OME metadata"].document
    ).images
    assert plain.objective_settings is None
    lenses = [it.objective_settings.ref.nominal_magnification for it in others]
    assert lenses == [20, 63, 20]
    tags = [it.annotation_refs[0].ref.value for it in others]
    assert tags == ["a.tif", "b.tif", "a.tif"]
    assert len(document.instruments) == 2


def test_wells_follow_their_images_to_new_numbers():
    wells("a.tif")
    images = read("a.tif")
    for chosen, wanted in [
        (images[1:], [None, "a.tif 1"]),
        (images, ["a.tif 0", "a.tif 1"]),
    ]:
        write("out.tif", chosen)
        document = ome_types.from_tiff("out.tif")
        refs = [well.well_samples[0].image_ref for well in document.plates[0].wells]
        assert [ref and ref.ref.name for ref in refs] == wanted


def test_what_cannot_be_mended_is_left_out_and_named():
    wells("a.tif", images=(7, 7))  # An image may lie in only one well.
    assert "the OME metadata that break its schema" in write("out.tif", read("a.tif"))
    names = [it.get("Name") for it in ome_xml("out.tif").iterfind("{*}Image")]
    assert names == ["a.tif 0", "a.tif 1"]


def test_lone_zarr_keeps_its_microscope_for_the_next_correction():
    microscope("a.tif", 20)
    write("one.zarr", [formats.read(Path("a.tif"))])
    assert not write("two.tif", read("one.zarr"))
    objective = ome_xml("two.tif").find(".//{*}Objective")
    assert objective.get("NominalMagnification") == "20.0"


def test_fields_of_a_plate_keep_their_acquisition():
    plate("a.zarr")
    write("out.zarr", read("a.zarr"))
    assert ngff("out.zarr/A/2")["well"]["images"] == [{"path": "0", "acquisition": 3}]
