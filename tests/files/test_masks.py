"""However a mask was made, the command gets the pixels that were meant."""

import gzip
import json
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
import tifffile
from matplotlib.path import Path as Polygon
from PIL import Image
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi, roiwrite
from scipy import ndimage
from skimage import data, segmentation

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files.masks import read_mask
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.samples.simulation import blob, shade

SHAPE = 180, 200
ROWS, COLUMNS = np.indices(SHAPE)
DISTANCE = blob(SHAPE)
BAND, REGION = abs(DISTANCE) < 4, DISTANCE < 0
COLOUR = np.uint8(shade(data.immunohistochemistry()[:180, :200], REGION, 0.5, 1))
GREY = COLOUR[..., 1]
RED = 237, 28, 36


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, image=GREY, axes=None):
    return read_mask(Path(name))(Stored(image, axes or "YXS"[: image.ndim]))


def saved(pixels, name):
    Image.fromarray(pixels).save(name, quality=85)
    return name


def painted(picture, where, colour, opacity=1):
    picture = np.atleast_3d(picture)
    mixed = (1 - opacity) * picture + opacity * np.array(colour)
    return np.where(where[..., None], mixed, picture).round().astype(np.uint8)


def assert_marks(labels, truth, name):
    """A PNG is exact. A JPEG may be off by a pixel at an edge."""
    edge = ndimage.morphological_gradient(np.uint8(truth), 3) > 0
    wrong = (labels != 0) != truth
    assert not (wrong & ~edge if name.endswith("jpg") else wrong).any()


@pytest.mark.parametrize("name", ["m.png", "m.jpg"])
@pytest.mark.parametrize("where", [BAND, REGION], ids=["band", "region"])
@pytest.mark.parametrize(
    ("image", "copy", "colour", "opacity"),
    [
        (GREY, GREY, RED, 1),
        (GREY, GREY, RED, 0.4),
        (GREY, GREY, (255, 255, 255), 1),
        (GREY * np.uint16(9) + 400, GREY, (255, 255, 0), 1),
        (GREY[::-1], GREY, RED, 1),
        (COLOUR, COLOUR, RED, 1),
        (COLOUR, COLOUR, (0, 255, 0), 0.5),
    ],
    ids=[
        "red",
        "sheer",
        "white",
        "16 bits",
        "other image",
        "colour",
        "sheer on colour",
    ],
)
def test_paint_on_a_copy(image, copy, colour, opacity, where, name):
    mask = read(saved(painted(copy, where, colour, opacity), name), image)
    assert_marks(mask.data, where, name)
    assert "only the paint was used" in mask.notes[-1]


def test_paint_on_a_copy_with_a_green_colour_map():
    copy = painted(GREY[..., None] * np.uint8([0, 1, 0]), BAND, (255, 0, 255))
    np.testing.assert_array_equal(read(saved(copy, "m.png")).data != 0, BAND)


def test_copy_that_was_cleared_around_the_mask():
    mask = read(saved(GREY * BAND, "m.png"))
    np.testing.assert_array_equal(mask.data != 0, BAND)


@pytest.mark.parametrize("name", ["m.png", "m.jpg"])
@pytest.mark.parametrize(
    ("image", "copy"),
    [
        (GREY, GREY),
        (GREY // 16, GREY // 8 + 100),
        (COLOUR, COLOUR),
        (COLOUR, COLOUR // 2),
        (COLOUR[::-1], painted(COLOUR, BAND, RED)),
    ],
    ids=["no paint", "faint", "colour", "darker", "other colour image"],
)
def test_picture_whose_paint_cannot_be_told_is_refused(image, copy, name):
    with pytest.raises(ValueError, match=r"many shades.*save the paint alone"):
        read(saved(copy, name), image)


@pytest.mark.parametrize(
    "labels",
    [
        np.uint8(255 * ndimage.gaussian_filter(1.0 * REGION, 6)),
        np.uint8(255 * ndimage.gaussian_filter(1.0 * (abs(DISTANCE) < 1), 1)),
        np.uint16(segmentation.slic(COLOUR, 400)),
        np.uint16(ndimage.label(GREY < 60)[0]),
        GREY // 64,
    ],
    ids=["feathered", "soft brush", "superpixels", "threshold", "classes"],
)
def test_labels_that_follow_the_image_are_not_taken_for_a_copy(labels):
    np.testing.assert_array_equal(read(saved(labels, "m.png")).data, labels)


@pytest.mark.parametrize("name", ["m.png", "m.jpg"])
@pytest.mark.parametrize("where", [BAND, REGION], ids=["band", "region"])
@pytest.mark.parametrize(
    ("ground", "colour"),
    [(0, (0, 128, 0)), (0, (0, 0, 255)), (255, RED), ((68, 1, 84), (253, 231, 37))],
)
def test_any_colour_on_any_ground(ground, colour, where, name):
    drawing = np.uint8(np.where(where[..., None], colour, ground))
    labels = read(saved(drawing, name)).data
    assert_marks(labels, where, name)
    assert len(np.unique(labels)) == 2


def test_regions_that_touch_in_a_jpeg_stay_apart():
    truth = REGION * (1 + (COLUMNS > 100) + 2 * (ROWS > 90))
    colours = np.uint8([[0, 0, 0], RED, [0, 128, 0], [255] * 3, [128] * 3])
    labels = read(saved(colours[truth], "m.jpg")).data
    inner = ndimage.morphological_gradient(truth, 5) == 0
    assert (
        len(np.unique(labels))
        == len({*zip(labels[inner], truth[inner], strict=True)})
        == 5
    )


def roi(kind, points=None, **fields):
    made = ImagejRoi() if points is None else ImagejRoi.frompoints(np.array(points))
    for name, value in {"roitype": ROI_TYPE[kind], **fields}.items():
        setattr(made, name, value)
    return made


def inside(points):
    """Matplotlib's verdict on the pixels' centres, with (x, y) from their corners."""
    centres = np.dstack([COLUMNS, ROWS]).reshape(-1, 2) + 0.5
    return Polygon(points).contains_points(centres).reshape(SHAPE)


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


BOX = {"top": 20, "left": 30, "bottom": 60, "right": 110}
STAR = np.random.default_rng(0).uniform(-20, 210, (9, 2)).astype(np.float32)
STAR = STAR[np.argsort(np.arctan2(*(STAR - 95).T))]
HOLED = inside(square(10, 20, 90)) & ~inside(square(40, 50, 20))
PATH = np.float32(
    [
        value
        for ring in (square(10, 20, 90), square(40, 50, 20))
        for value in [*(it for at, xy in enumerate(ring) for it in (at > 0, *xy)), 4]
    ]
)
AWAY = np.maximum(abs(ROWS - 39.5) - 10, 0), np.maximum(abs(COLUMNS - 69.5) - 30, 0)


@pytest.mark.parametrize(
    ("outline", "truth"),
    [
        (roi("RECT", **BOX), (abs(ROWS - 39.5) < 20) & (abs(COLUMNS - 69.5) < 40)),
        (roi("RECT", **BOX, rounded_rect_arc_size=20), np.hypot(*AWAY) < 10),
        (roi("OVAL", **BOX), np.hypot((ROWS - 39.5) / 20, (COLUMNS - 69.5) / 40) < 1),
        (roi("POLYGON", STAR), inside(STAR)),
        (roi("RECT", multi_coordinates=PATH, shape_roi_size=len(PATH)), HOLED),
        (roi("POLYLINE", [[-9, 50], [300, 50]], stroke_width=9), abs(ROWS - 50) < 4.5),
        (roi("LINE", x1=70, y1=-9, x2=70, y2=300), abs(COLUMNS - 70) < 3),
    ],
    ids=["rectangle", "rounded", "oval", "polygon", "hole", "wide line", "line"],
)
def test_imagej_roi(outline, truth):
    outline.tofile("m.roi")
    np.testing.assert_array_equal(read("m.roi").data != 0, truth)


def test_spline_roi_is_round():
    turn = np.arange(6) * np.pi / 3
    curve = roi("POLYGON", np.float32(90 + 60 * np.c_[np.cos(turn), np.sin(turn)]))
    curve.options |= ROI_OPTIONS.SPLINE_FIT
    curve.tofile("m.roi")
    assert (read("m.roi").data != 0).sum() == pytest.approx(np.pi * 60**2, rel=0.01)


@pytest.mark.parametrize(
    ("axes", "shape", "positions", "planes"),
    [
        ("ZYX", (3,), [{"position": 1}, {"position": 3}], [0, 2]),
        ("TYX", (3,), [{"z_position": 2}, {"z_position": 3}], [1, 2]),
        ("ZCYX", (3, 2), [{"position": 2}, {"position": 5}], [0, 2]),
        (
            "TZYX",
            (2, 3),
            [{"t_position": 1, "z_position": 2}, {"t_position": 2, "z_position": 3}],
            [(0, 1), (1, 2)],
        ),
    ],
)
def test_roi_set_keeps_each_on_its_plane(axes, shape, positions, planes):
    outlines = [roi("RECT", **BOX, **it) for it in positions]
    roiwrite("RoiSet.zip", outlines, name=["a", "b"])
    labels = read("RoiSet.zip", np.zeros((*shape, *SHAPE)), axes).data
    truth = np.zeros(labels.shape)
    for label, plane in enumerate(planes, 1):
        truth[plane][20:60, 30:110] = label
    np.testing.assert_array_equal(labels, truth)


def feature(kind, coordinates, role="annotation", **more):
    geometry = {"type": kind, "coordinates": coordinates, **more}
    return {"type": "Feature", "geometry": geometry, "properties": {"objectType": role}}


@pytest.mark.parametrize(
    "mark",
    [{"properties": {"object_type": "detection"}}, {"id": "PathDetectionObject"}],
)
def test_older_qupath_detections_are_left_out(mark):
    cell = feature("Polygon", [square(120, 50, 9)]) | {"properties": {}} | mark
    shadow = feature("Polygon", [square(10, 20, 40)])
    Path("m.geojson").write_text(json.dumps([shadow, cell]))
    assert np.count_nonzero(read("m.geojson").data) == 40 * 40


@pytest.mark.parametrize("name", ["m.geojson", "m.json", "m.geojson.gz", "m.zip"])
def test_qupath_annotations(name):
    features = [
        feature("Polygon", [square(10, 20, 90), square(40, 50, 20)]),
        feature("MultiPolygon", [[square(120, 0, 30)], [square(120, 50, 9)]]),
        feature("LineString", [[-9, 150], [300, 150]]),
        feature("Polygon", [square(20, 30, 5)], "cell"),
        feature("Point", [3, 3]),
    ]
    collection = {"type": "FeatureCollection", "features": features}
    text = json.dumps(features if name == "m.json" else collection).encode()
    if name == "m.zip":
        with ZipFile(name, "w") as archive:
            archive.writestr("m.geojson", text)
            archive.writestr("__MACOSX/._m.geojson", "no outlines")
    else:
        Path(name).write_bytes(gzip.compress(text) if name[-2:] == "gz" else text)
    mask = read(name)
    pair = inside(square(120, 0, 30)) | inside(square(120, 50, 9))
    truth = HOLED + 2 * pair + 4 * (abs(ROWS - 149.5) < 3)
    np.testing.assert_array_equal(mask.data, truth)
    assert "Left out 2" in mask.notes[0]


def test_outlines_on_a_whole_slide_are_drawn_as_they_are_read():
    first = feature("Polygon", [square(40_900, 2000, 100)])
    second = feature("Polygon", [square(0, 0, 9)], plane={"c": -1, "z": 1, "t": 0})
    Path("m.geojson").write_text(json.dumps([first, second]))
    labels = read("m.geojson", np.broadcast_to(0, (2, 50_000, 50_000)), "ZYX").data
    truth = np.zeros((2, *SHAPE))
    truth[0, 10:110, 20:120] = 1
    np.testing.assert_array_equal(labels[:, 1990:2170, 40_880:41_080], truth)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([feature("Point", [3, 3])], "no area and no line"),
        ([feature("Polygon", [square(900, 0, 9)])], "outside the image"),
        (
            [feature("Polygon", [square(0, 0, 9)], plane={"z": z}) for z in (0, 4)],
            "planes that the image lacks",
        ),
        ({"settings": {}}, "cannot be read.*export it from QuPath"),
    ],
)
def test_outlines_that_do_not_fit_are_refused(content, message):
    Path("m.geojson").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=message):
        read("m.geojson")


def test_command_takes_a_folder_of_masks_of_all_kinds(capsys):
    for folder in ("images", "masks"):
        Path(folder).mkdir()
    for name in "abc":
        tifffile.imwrite(f"images/{name}.tif", GREY)
    turn = np.linspace(0, 2 * np.pi, 50)
    ring = np.float32([100, 90] + 48.6 * np.c_[np.cos(turn), np.sin(turn)])
    saved(painted(GREY, inside(ring), RED), "masks/a.png")
    Path("masks/a.json").write_text("{}")
    roi("FREEHAND", ring).tofile("masks/b.roi")
    outline = feature("Polygon", [ring.tolist()])
    Path("masks/c.tif.geojson").write_text(json.dumps(outline))
    assert main(["remove", "images", "--regions", "masks", "-o", "out"]) == 0
    goal = remove_shadow(GREY, inside(ring), mask_kind="regions")
    for name in "abc":
        np.testing.assert_array_equal(tifffile.imread(f"out/{name}.tif"), goal)
    assert capsys.readouterr().out.count("only the paint was used") == 1


def test_white_all_over_is_all_paint(tmp_path):
    Image.fromarray(np.full(SHAPE, 255, np.uint8)).save(path := tmp_path / "all.png")
    assert read_mask(path, 1)(Stored(GREY, "YX")).data.all()
