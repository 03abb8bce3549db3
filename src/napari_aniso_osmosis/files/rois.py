"""Read the outlines that ImageJ and QuPath save."""

import gzip
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi
from scipy.interpolate import CubicSpline

from .drawing import ellipse

SUFFIXES = ".roi", ".zip", ".geojson", ".json", ".geojson.gz"
_LINES = ROI_TYPE.LINE, ROI_TYPE.FREELINE, ROI_TYPE.POLYLINE, ROI_TYPE.ANGLE
_REMARKS = ROI_SUBTYPE.TEXT, ROI_SUBTYPE.ARROW, ROI_SUBTYPE.IMAGE
_FOUND_BY_QUPATH = "detection", "cell", "pathdetectionobject", "pathcellobject"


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
