"""Zeiss's CZI, through aicspylibczi, which gives each tile as it was recorded."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from aicspylibczi import CziFile

from ..stored import ChannelInfo, Refused, Stored
from .frames import FrameArray, SharedFile
from .through_bioio import add_instrument

_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_OTHER_AXES = {
    "R": "angle",
    "I": "illumination",
    "H": "phase",
    "V": "view",
    "B": "block",
}
_TYPES = {
    "gray8": "u1",
    "gray16": "u2",
    "gray32": "u4",
    "gray32float": "f4",
    "bgr24": "u1",
    "bgr48": "u2",
    "bgr96float": "f4",
}


class _Subblock(NamedTuple):
    """One plane of one tile."""

    plane: dict[str, int]  # its index along each axis
    corner: tuple[int, int]
    shape: tuple[int, int]


def read(path: Path) -> list[Stored]:
    """Return each scene, or each of its tiles."""
    file, shared = CziFile(path), SharedFile(path, CziFile)
    if file.pixel_type not in _TYPES:
        raise Refused(
            "Its channels have complex or different pixel types. Export it as OME-TIFF."
        )
    scenes: dict[int, dict[int, list[_Subblock]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for tile, box in file.get_all_tile_bounding_boxes().items():
        index = dict(tile.dimension_coordinates)
        subblock = _Subblock(index, (box.y, box.x), (box.h, box.w))
        scenes[index.get("S", 0)][index.get("M", 0)].append(subblock)
    images, numbers = [], []
    for number, scene in enumerate(sorted(scenes)):
        parts = [scenes[scene][tile] for tile in sorted(scenes[scene])]
        tiles = _tiles(shared, parts, file.pixel_type)
        described = file.meta.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{scene}']")
        time_step = _time_step(file, parts[0]) if "T" in tiles[0].axes else 0
        for at, stored in enumerate(tiles):
            _describe(stored, file.meta)
            stored.set_size("T", time_step, "s")
            stored.name = "" if described is None else described.get("Name", "")
            stored.series = f"{number}/{at}" if len(tiles) > 1 else str(number)
            stored.is_tile = len(tiles) > 1
        _place(tiles, np.array([part[0].corner for part in parts]), described)
        images += tiles
        numbers += [number] * len(tiles)
    add_instrument(path, images, numbers)
    return images


def _frame(file: CziFile, index: dict[str, int]) -> np.ndarray:
    frame = file.read_image(**index, cores=1)[0]
    return frame[..., ::-1] if file.pixel_type.startswith("bgr") else frame


def _tiles(
    file: SharedFile, parts: list[list[_Subblock]], pixel_type: str
) -> list[Stored]:
    """Return a scene's tiles, which all get the same planes."""
    indices = [subblock.plane for part in parts for subblock in part]
    values = {
        axis: sorted({index.get(axis, 0) for index in indices})
        for axis in ("T", *_OTHER_AXES, "C", "Z")
    }
    values = {axis: along for axis, along in values.items() if len(along) > 1}
    colours = (3,) * pixel_type.startswith("bgr")
    axes = (
        "".join(value if value in "TCZ" else "Q" for value in values)
        + "YX"
        + "S" * len(colours)
    )
    tiles = []
    for part in parts:
        keys = np.full([len(along) for along in values.values()], None, object)
        for index, _, _ in part:
            keys[*(along.index(index[axis]) for axis, along in values.items())] = index
        missing = sum(key is None for key in keys.flat)
        if len({subblock.shape for subblock in part}) > 1 or keys.size - missing < len(
            part
        ):
            raise Refused("Its planes differ in size. Export it as OME-TIFF.")
        dtype = np.dtype(_TYPES[pixel_type])
        data = FrameArray(file, _frame, keys, (*part[0].shape, *colours), dtype)
        tiles.append(stored := Stored(data, axes))
        stored.other_axes = tuple(
            _OTHER_AXES[value] for value in values if value in _OTHER_AXES
        )
        if missing:
            stored.notes.append("Some of its planes were not recorded, and are blank.")
    return tiles


def _describe(stored: Stored, xml: Element) -> None:
    for axis in "ZYX":
        metres = xml.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value")
        if axis in stored.axes:
            stored.set_size(axis, 1e6 * float(metres or 0), "µm")
    recorded = xml.findall(f"{_DIMENSIONS}/Channels/Channel")
    shown = xml.findall("Metadata/DisplaySetting/Channels/Channel")
    lists = [
        listed for listed in (shown, recorded) if len(listed) == stored.length("C")
    ]
    for elements in zip(*lists, strict=True):
        names = (element.get("Name") for element in reversed(elements))
        codes = (element.findtext("Color") for element in elements)
        code = next(filter(None, codes), "")[-6:]  # It may start with its opacity.
        colour = tuple(bytes.fromhex(code)) if code and "S" not in stored.axes else None
        stored.channels.append(ChannelInfo(next(filter(None, names), ""), colour))


def _place(tiles: list[Stored], corners: np.ndarray, scene: Element | None) -> None:
    """Give each tile its stage position, from its (tile, 2) corner in pixels."""
    stage, at_stage = np.zeros(2), corners[0]
    if scene is not None and (centre := scene.findtext("CenterPosition")):
        stage = np.array(centre.split(",")[1::-1], float)
        at_stage = (corners.min(axis=0) + corners.max(axis=0)) / 2
    elif scene is not None and (first := scene.find("Positions/Position")) is not None:
        stage = np.array([first.get(axis, 0) for axis in "YX"], float)
    else:
        at_stage = np.zeros(2)
    for stored, corner in zip(tiles, corners, strict=True):
        for axis, start, pixels in zip("YX", stage, corner - at_stage, strict=True):
            if size := stored.micrometres(axis):
                stored.origin[axis] = float(start + pixels * size), "µm"
            elif len(tiles) > 1:
                stored.origin[axis] = float(pixels), ""


def _time_step(file: Any, part: list[_Subblock]) -> float:
    """Return the seconds between times, as they were planned, or else as measured."""
    planned = file.meta.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment")
    if float(planned or 0):
        return float(planned)
    index = {axis: at for axis, at in part[0].plane.items() if axis != "T"}
    texts = (
        ElementTree.fromstring(xml).findtext("Tags/AcquisitionTime")
        for _, xml in file.read_subblock_metadata(**index)
        if xml
    )
    times = np.array(
        [text[:23].rstrip("Z") for text in texts if text], "datetime64[ms]"
    )
    steps = np.diff(np.sort(times)).astype(float)
    return float(np.median(steps)) / 1000 if steps.size else 0
