"""Leica's LIF. liffile finds the images, whose pixels lie uncompressed in the file."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from ..lazy import Raw
from ..stored import ChannelInfo, Refused, Stored

_LETTERS = {1: "X", 2: "Y", 3: "Z", 4: "T", 10: "M"}  # by DimID; M counts the tiles
_OTHER_AXES = {5: "lambda", 6: "angle", 9: "lambda", 11: "loop"}
_ORDER = "MTQCZYXS"
_COLOURS = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}


class _Axis(NamedTuple):
    letter: str
    length: int
    stride: int  # in bytes
    step: float = 0  # in metres or seconds
    name: str = ""


def read(path: Path) -> list[Stored]:
    """Return each image, and each tile of a tile scan."""
    scenes, left_out = [], []
    with liffile.LifFile(path) as file:
        for image in file.images:
            try:
                scenes.append(_tiles(path, image))
            except Refused as error:
                left_out.append(f'Left out "{image.name}": {error}')
    if not scenes:
        raise Refused(" ".join(["It holds no image that can be read.", *left_out]))
    for number, tiles in enumerate(scenes):
        for at, tile in enumerate(tiles):
            tile.series = f"{number}/{at}" if len(tiles) > 1 else str(number)
            tile.is_tile = len(tiles) > 1
    scenes[0][0].notes += left_out
    return [tile for tiles in scenes for tile in tiles]


def _tiles(path: Path, image: Any) -> list[Stored]:
    """Return an image's tiles, or the image itself."""
    if image.is_flim:
        raise Refused("it holds photon arrival times. Export it as a TIFF.")
    xml = image.xml_element.find("Data/Image")
    channels = xml.findall("ImageDescription/Channels/ChannelDescription")
    start, channel_axis = _channel_axis(channels)
    axes, notes = _with_rows([*_dimensions(xml), channel_axis])
    block, itemsize = image.memory_block, image.dtype.itemsize
    end = (
        start + sum(max(axis.stride, 0) * (axis.length - 1) for axis in axes) + itemsize
    )
    if end > block.size:
        raise Refused("its recording was stopped early. Export it as a TIFF.")
    if block.offset + end > path.stat().st_size:
        raise ValueError("its end is missing")
    mosaic = axes.pop(0) if axes[0].letter == "M" else _Axis("M", 1, 0)
    letters = "".join(axis.letter for axis in axes)
    shape, strides = (
        tuple(column) for column in zip(*(axis[1:3] for axis in axes), strict=True)
    )
    pixels = Raw(path, block.offset + start, shape, image.dtype, letters, strides)
    places, tiles = _stage_positions(xml), []
    for number in range(mosaic.length):
        data = replace(pixels, offset=pixels.offset + number * mosaic.stride)
        tiles.append(stored := Stored(data, letters, name=image.name, notes=[*notes]))
        stored.other_axes = tuple(axis.name for axis in axes if axis.letter == "Q")
        stored.channels = [] if "S" in letters else _channels(xml, channels)
        stored.origin = places[number] if len(places) >= mosaic.length else {}
        for axis in axes:
            if axis.letter == "T":
                stored.set_size("T", axis.step, "s")
            elif axis.letter in "ZYX":
                stored.set_size(axis.letter, axis.step * 1e6, "µm")
    return tiles


def _dimensions(xml: Element) -> list[_Axis]:
    axes = []
    for dimension in xml.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        known = dimension.attrib
        code, length = int(known["DimID"]), int(known["NumberOfElements"])
        # The extent runs from the middle of the first pixel to that of the last.
        step = float(known["Length"]) / max(length - 1, 1)
        step *= {"m": 1, "s": 1, "ms": 1e-3}.get(known["Unit"], 0)
        letter, name = _LETTERS.get(code, "Q"), _OTHER_AXES.get(code, "")
        axes.append(_Axis(letter, length, int(known["BytesInc"]), step, name))
    return axes


def _channel_axis(channels: list[Element]) -> tuple[int, _Axis]:
    """Return the first channel's byte, and the axis of the channels or the colours."""
    is_rgb = sorted(channel.get("ChannelTag", "") for channel in channels) == [
        "1",
        "2",
        "3",
    ]
    order = "ChannelTag" if is_rgb else "BytesInc"
    channels.sort(key=lambda channel: int(channel.attrib[order]))
    starts = [int(channel.attrib["BytesInc"]) for channel in channels]
    strides = set(np.diff(starts).tolist()) or {0}
    depths = {(int(channel.attrib["Resolution"]) + 7) // 8 for channel in channels}
    if len(strides) > 1 or len(depths) != 1:
        raise Refused("its channels differ in their layout. Export it as a TIFF.")
    return starts[0], _Axis("S" if is_rgb else "C", len(starts), strides.pop())


def _with_rows(axes: list[_Axis]) -> tuple[list[_Axis], list[str]]:
    """Sort the axes, and give a scan that has no Y its rows. Also return notes."""
    axes, notes = [axis for axis in axes if axis.length > 1], []
    letters = {axis.letter for axis in axes}
    if "X" not in letters or not letters & set("YZTQ"):
        raise Refused("it is a single line or point, and no picture.")
    if "Y" not in letters:
        rows = min(
            (axis for axis in axes if axis.letter in "ZTQ"),
            key=lambda axis: axis.stride,
        )
        step = rows.step if rows.letter == "Z" else 0
        axes[axes.index(rows)] = rows._replace(letter="Y", step=step)
        kind = f"X{rows.letter}" if rows.letter != "Q" else "line"
        notes.append(f"The rows of its {kind} scan were taken as Y.")
    return sorted(axes, key=lambda axis: _ORDER.index(axis.letter)), notes


def _channels(xml: Element, channels: list[Element]) -> list[ChannelInfo]:
    """Name the channels by their dyes, or else by their lookup tables."""
    tables = [channel.get("LUTName", "") for channel in channels]
    of_channels = [
        channel.findtext("ChannelProperty[Key='DyeName']/Value", "")
        for channel in channels
    ]
    of_detectors = [
        band.get("DyeName", "")
        for setting in xml.iterfind("Attachment/ATLConfocalSettingDefinition")
        for detector in setting.iterfind(".//Detector[@IsActive='1']")
        for band in setting.iterfind(".//MultiBand")
        if band.get("Channel") == detector.get("Channel")
    ]
    names = next(
        (
            [name.removeprefix("Leica/") for name in candidates]
            for candidates in (of_channels, of_detectors, tables)
            if all(candidates)
            and len(set(candidates)) == len(candidates) == len(tables)
        ),
        [""] * len(tables),
    )
    return [
        ChannelInfo(name, _COLOURS.get(table.lower()))
        for name, table in zip(names, tables, strict=True)
    ]


def _stage_positions(xml: Element) -> list[dict[str, tuple[float, str]]]:
    """Return each tile's position, along the axes of the image and not the stage's."""
    scan = xml.find("Attachment[@Name='TileScanInfo']")
    if scan is None or scan.find("Tile") is None:
        setting = xml.find("Attachment/*[@StagePosX][@StagePosY]")
        if setting is None:
            return []
        return [{a: (1e6 * float(setting.attrib[f"StagePos{a}"]), "µm") for a in "YX"}]
    along = dict(zip("YX", "XY" if scan.get("SwapXY") == "1" else "YX", strict=True))
    signs = {axis: -1 if scan.get(f"Flip{axis}") == "1" else 1 for axis in "YX"}
    return [
        {
            axis: (1e6 * signs.get(axis, 1) * float(metres), "µm")
            for axis in "ZYX"
            if (metres := tile.get(f"Pos{along.get(axis, axis)}"))
        }
        for tile in scan.iterfind("Tile")
    ]
