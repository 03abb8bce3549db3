"""Read the outlines that ImageJ and QuPath save, and draw them on an image's grid."""

import gzip
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import prod
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from napari_aniso_osmosis.numerics.arrays import Array

from .drawing import Figure, ellipse
from .stored import Stored

SUFFIXES = ".roi", ".zip", ".geojson", ".json", ".geojson.gz"
_LINES = ROI_TYPE.LINE, ROI_TYPE.FREELINE, ROI_TYPE.POLYLINE, ROI_TYPE.ANGLE
_REMARKS = ROI_SUBTYPE.TEXT, ROI_SUBTYPE.ARROW, ROI_SUBTYPE.IMAGE
_FOUND_BY_QUPATH = "detection", "cell", "pathdetectionobject", "pathcellobject"
_LINE_WIDTH = 6  # pixels, as that of `outline` with no image
_MOST_IN_MEMORY, _CHUNK = 2**28, 2048  # pixels, and along a side


@dataclass
class Roi:
    """An area's rings or a line's paths, as (row, column) of pixel centres.

    One with no paths, such as a point or a text, covers nothing. A line's `width` is 0
    if the file gives none. `position` holds indices from 0 along "Z" and "T", or under
    "" the number of a plane in the whole stack.
    """

    paths: list[np.ndarray]
    width: float | None = None
    position: dict[str, int] = field(default_factory=dict)


def is_roi_file(path: Path) -> bool:
    """Whether a file's name says that it holds outlines."""
    return path.name.lower().endswith(SUFFIXES) and ".zarr" not in path.suffixes


def read_rois(path: Path) -> list[Roi]:
    """Read a file of outlines, or raise an error that says why not."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    try:
        rois = [roi for name, content in _members(path) for roi in _read(name, content)]
        if not all(np.isfinite(path).all() for roi in rois for path in roi.paths):
            raise ValueError("a coordinate is not a number")
    except Exception as error:  # Each decoder has its own errors.
        raise ValueError(
            f"{path} cannot be read ({type(error).__name__}: {error}). Save it again "
            "from ImageJ's ROI Manager, or export it from QuPath as GeoJSON."
        ) from error
    return rois


def _members(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.suffix.lower() == ".zip":
        with ZipFile(path) as archive:
            for name in archive.namelist():
                # An archive from macOS has a hidden twin of each file.
                if is_roi_file(Path(name)) and not Path(name).name.startswith("."):
                    yield name, archive.read(name)
    elif path.suffix.lower() == ".gz":
        yield path.stem, gzip.decompress(path.read_bytes())
    else:
        yield path.name, path.read_bytes()


def _read(name: str, content: bytes) -> Iterator[Roi]:
    if name.lower().endswith(".roi"):
        yield _from_imagej(ImagejRoi.frombytes(content))
    else:
        yield from _from_geojson(json.loads(content), {})


def _from_imagej(roi: ImagejRoi) -> Roi:
    if roi.roitype == ROI_TYPE.POINT or roi.subtype in _REMARKS:
        return Roi([])
    numbers = {"Z": roi.z_position, "T": roi.t_position}
    if not (any(numbers.values()) or roi.c_position):
        numbers = {"": roi.position}
    position = {axis: number - 1 for axis, number in numbers.items() if number > 0}
    is_line = roi.roitype in _LINES
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL) and not roi.composite:
        paths = [_boxed(roi)]
    else:
        paths = [
            np.array(outline, float)[:, ::-1] for outline in roi.coordinates(multi=True)
        ]
    if roi.options & ROI_OPTIONS.SPLINE_FIT:
        paths = [_spline(path, closed=not is_line) for path in paths]
    if is_line:
        width = roi.float_stroke_width or roi.stroke_width
        return Roi(paths, width if width > 1 else 0, position)
    # An area's points count from a pixel's corner, and a line's from its centre.
    return Roi([path - 0.5 for path in paths], None, position)


def _boxed(roi: ImagejRoi) -> np.ndarray:
    """Return the ring of an oval, or of a rectangle whose corners may be round."""
    corner = np.array([roi.top, roi.left], float)
    size = np.array([roi.bottom, roi.right]) - corner
    if roi.subpixelrect:
        corner, size = np.array([[roi.yd, roi.xd], [roi.heightd, roi.widthd]])
    arc = np.inf if roi.roitype == ROI_TYPE.OVAL else roi.rounded_rect_arc_size
    radii = np.minimum(size, arc) / 2
    ring = ellipse(np.zeros(2), *np.diag(radii))
    quarters = np.repeat([[1, 1], [-1, 1], [-1, -1], [1, -1]], len(ring) // 4, axis=0)
    return corner + size / 2 + ring + quarters * (size / 2 - radii)


def _spline(knots: np.ndarray, *, closed: bool) -> np.ndarray:
    """Return the curve through a few points, of which ImageJ stores only those."""
    from scipy.interpolate import CubicSpline  # Slow to import.

    knots = np.vstack([knots, knots[:1]]) if closed else knots
    knots = knots[np.r_[True, np.diff(knots, axis=0).any(axis=1)]]
    at = np.r_[0, np.cumsum(np.linalg.norm(np.diff(knots, axis=0), axis=1) ** 0.5)]
    curve = CubicSpline(at, knots, bc_type="periodic" if closed else "natural")
    return curve(np.linspace(0, at[-1], 32 * len(knots)))


def _is_found_by_qupath(feature: dict[str, Any]) -> bool:
    """Whether a feature is a detection, in the terms of QuPath 0.4, 0.3 or 0.2."""
    known = feature.get("properties") or {}
    kind = known.get("objectType") or known.get("object_type") or feature.get("id")
    return str(kind).lower() in _FOUND_BY_QUPATH


def _from_geojson(node: Any, position: dict[str, int]) -> Iterator[Roi]:
    if isinstance(node, list):
        for member in node:
            yield from _from_geojson(member, position)
        return
    kind = node["type"]
    if plane := node.get("plane"):
        position = {axis: int(plane.get(axis.lower(), 0)) for axis in "ZT"}
    if kind == "Feature":
        if _is_found_by_qupath(node) or node["geometry"] is None:
            yield Roi([])
        else:
            yield from _from_geojson(node["geometry"], position)
    elif kind in ("FeatureCollection", "GeometryCollection"):
        yield from _from_geojson(node.get("features", node.get("geometries")), position)
    elif kind in ("Point", "MultiPoint"):
        yield Roi([])
    else:
        parts = node["coordinates"]
        lines = {"LineString": [parts], "MultiLineString": parts}
        areas = {"Polygon": [parts], "MultiPolygon": parts}
        paths = lines.get(kind) or [ring for polygon in areas[kind] for ring in polygon]
        paths = [np.array(path, float)[:, 1::-1] - 0.5 for path in paths if path]
        # QuPath leaves out the plane if it is the first.
        yield Roi(paths, 0 if kind in lines else None, position or {"Z": 0, "T": 0})


def draw_rois(path: Path, rois: Sequence[Roi], image: Stored) -> Stored:
    """Return labels with one for each area, and one for all lines."""
    drawn, notes = [roi for roi in rois if roi.paths], []
    if not drawn:
        raise ValueError(
            f"{path} holds no area and no line. Draw one around the shadow, as an "
            "annotation, and save it again."
        )
    if skipped := len(rois) - len(drawn):
        notes.append(f"Left out {skipped} points, texts or detections of the mask.")
    if any(roi.width == 0 for roi in drawn):
        notes.append(f"Lines with no width were drawn {_LINE_WIDTH} pixels wide.")

    lengths = list(zip(image.axes, image.data.shape, strict=True))
    stack = [(axis, length) for axis, length in lengths if axis not in "YXCS"]
    space = dict(lengths)["Y"], dict(lengths)["X"]
    planes = _planes(path, drawn, lengths, stack)
    if len(set(map(str, planes))) > 1:
        notes.append("Each outline was used on its own plane.")
    else:
        if prod(length for _, length in stack) > 1:
            notes.append("The outlines share a plane, so they were used on all.")
        stack, planes = [], [()] * len(drawn)

    figures = [
        Figure(roi.paths, label, None, plane)
        if roi.width is None
        else Figure(roi.paths, len(drawn) + 1, roi.width or _LINE_WIDTH, plane)
        for label, (roi, plane) in enumerate(zip(drawn, planes, strict=True), 1)
    ]
    for figure in figures:
        if not np.diff(figure.box(np.zeros(2), space), axis=0).all():
            raise ValueError(
                f"{path} has an outline outside the image, which is {space[1]} pixels "
                f"wide and {space[0]} high. Draw it on this image, at full size."
            )
    labels = _labels(figures, (*(length for _, length in stack), *space))
    axes = "".join(axis for axis, _ in stack) + "YX"
    return Stored(labels, axes, notes=notes)


def _planes(
    path: Path,
    rois: Sequence[Roi],
    lengths: list[tuple[str, int]],
    stack: list[tuple[str, int]],
) -> list[tuple[int | slice, ...]]:
    """Return where each outline lies along the stack's axes."""
    everywhere = (slice(None),) * len(stack)
    if all(roi.position == rois[0].position for roi in rois):
        return [everywhere] * len(rois)
    pages = [(axis, length) for axis, length in lengths if axis not in "YXS"]
    names = [axis for axis, _ in stack]
    indices = {pair for roi in rois for pair in roi.position.items()}
    moving = {axis for axis, at in indices if axis and at}

    def plane(position: dict[str, int]) -> tuple[int | slice, ...]:
        if "" in position:  # ImageJ counts through the channels too.
            index = np.unravel_index(position[""], [length for _, length in pages])
            along = zip(index, pages, strict=True)
            return tuple(int(at) for at, (axis, _) in along if axis != "C")
        place: list[int | slice] = list(everywhere)
        for axis in (moving if len(stack) < 2 else {*moving, *names}) & set(position):
            # Programs disagree on the name of a plain stack's one axis.
            found = 0 if len(stack) == len(moving) == 1 else names.index(axis)
            place[found] = range(stack[found][1]).index(position[axis])
        return tuple(place)

    try:
        return [plane(roi.position) for roi in rois]
    except ValueError:
        raise ValueError(
            f"{path} has outlines on planes that the image lacks: its axes are "
            f"{', '.join(f'{axis} {length}' for axis, length in lengths)}. Save those "
            "of this image alone."
        ) from None


def _labels(figures: Sequence[Figure], shape: tuple[int, ...]) -> Array:
    dtype = np.min_scalar_type(len(figures) + 1)
    if prod(shape) <= _MOST_IN_MEMORY:
        labels = np.zeros(shape, dtype)
        for figure in figures:
            figure.draw(labels[figure.plane])
        return labels
    import dask.array as da

    blank = da.zeros(
        shape, dtype=dtype, chunks=(*[1] * (len(shape) - 2), _CHUNK, _CHUNK)
    )
    return blank.map_blocks(partial(_chunk, figures), meta=np.empty((), dtype))


def _chunk(figures: Sequence[Figure], blank: np.ndarray, block_info: Any) -> np.ndarray:
    *plane, top, left = (start for start, _ in block_info[0]["array-location"])
    labels = np.zeros(blank.shape, blank.dtype)
    for figure in figures:
        pairs = zip(figure.plane, plane, strict=True)
        if all(wanted in (at, slice(None)) for wanted, at in pairs):
            figure.draw(labels, (top, left))
    return labels
