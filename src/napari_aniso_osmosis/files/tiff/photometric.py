"""Turn a page's stored numbers into values that grow in step with the light."""

from functools import partial

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from ..lazy import pointwise
from ..stored import Refused, Stored
from . import imagej

_JPEG = 6, 7, 33007, 34892
_LOSSLESS = 1, 5, 8, 32773, 32946, 34925, 50000  # these know nothing of colours
_AS_RGB = "Convert it to RGB or grey."
_NOT_LIGHT: dict[int, str] = {
    PHOTOMETRIC.SEPARATED: f"Its colours are CMYK inks. {_AS_RGB}",
    PHOTOMETRIC.CIELAB: f"Its colours are Lab. {_AS_RGB}",
    PHOTOMETRIC.ICCLAB: f"Its colours are Lab. {_AS_RGB}",
    PHOTOMETRIC.ITULAB: f"Its colours are Lab. {_AS_RGB}",
    PHOTOMETRIC.LOGL: f"Its values are logarithms. {_AS_RGB}",
    PHOTOMETRIC.LOGLUV: f"Its values are logarithms. {_AS_RGB}",
    PHOTOMETRIC.CFA: "It is a raw mosaic of colour filters. Demosaic it first.",
}
_LIGHT = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.LINEAR_RAW


def decoded_bytes(series: TiffPageSeries) -> int:
    """Return at most how many bytes a series has once it is decoded."""
    is_palette = series.keyframe.photometric == PHOTOMETRIC.PALETTE
    return series.nbytes * (3 if is_palette else 1)


def decode(stored: Stored, page: TiffPage, file: TiffFile) -> None:
    """Decode the values, or set why they are not light."""
    kind = page.photometric if "PhotometricInterpretation" in page.tags else _LIGHT[0]
    # Microscopes store intensities, and use a palette only to show them.
    shows = (
        file.is_imagej or file.is_ome or file.is_lsm or file.is_stk or file.is_fluoview
    )
    if page.compression in _JPEG:
        stored.flavour = "lossy"
    if kind == PHOTOMETRIC.PALETTE and page.colormap is not None:
        if shows:
            imagej.adopt_palette(stored, page.colormap)
        else:
            _look_up(stored, page.colormap)
    elif kind == PHOTOMETRIC.MINISWHITE:
        if not (file.is_imagej or file.is_mdgel):
            _invert(stored, page.bitspersample)
    elif kind == PHOTOMETRIC.YCBCR:
        _from_ycbcr(stored, page)
    elif kind in _NOT_LIGHT:
        raise Refused(_NOT_LIGHT[kind])
    elif kind not in _LIGHT and kind != PHOTOMETRIC.PALETTE:
        stored.not_light = (
            f"It holds no light: its photometric interpretation is "
            f"{getattr(kind, 'name', kind)}. Give the picture itself."
        )
    elif "LinearizationTable" in page.tags:
        table = np.array(page.tags["LinearizationTable"].value, np.uint16)
        stored.data = pointwise(
            lambda indices: table.take(indices, mode="clip"), stored.data
        )


def _look_up(stored: Stored, colormap: np.ndarray) -> None:
    table = colormap.T
    high, low = table >> 8, table & 255
    if not high.any():  # Some programs ignore that a map has 16 bits.
        table = low.astype(np.uint8)
    elif len(table) <= 256 and ((low == high) | (low == 0)).all():
        table = high.astype(np.uint8)
    if stored.alpha or "S" in stored.axes:
        stored.not_light = "It has a palette and further samples. Convert it to RGB."
        return
    if (table == table[:, :1]).all():
        table = table[:, 0]
    else:
        stored.axes += "S"
    stored.data = pointwise(partial(_entries, table), stored.data)


def _entries(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return table[indices.view(np.uint8) if indices.dtype == bool else indices]


def _invert(stored: Stored, bits: int) -> None:
    kind = stored.data.dtype.kind
    if kind == "u":
        white = np.full(stored.length("S"), 2**bits - 1, stored.data.dtype)
        white[-1] *= not stored.alpha
        shape = [-1 if axis == "S" else 1 for axis in stored.axes]
        stored.data = stored.data ^ white.reshape(shape)
        stored.notes.append("The file has 0 as white, so its values were inverted.")
    elif kind != "b":  # Masks of one bit are written either way round.
        stored.not_light = (
            f"It has 0 as white, and {stored.data.dtype} has no value for black. "
            "Invert it, or save it with 0 as black if the values are intensities."
        )


def _from_ycbcr(stored: Stored, page: TiffPage) -> None:
    """Convert as TIFF 6.0, section 21, unless the codec has."""
    left_alone = page.compression in _JPEG and (
        page.extrasamples or page.planarconfig > 1
    )
    if stored.length("S") < 3 or not (page.compression in _LOSSLESS or left_alone):
        return

    def ratios(name: str, default: list[float]) -> np.ndarray:
        given = np.array(page.tags.valueof(name, ()), float)
        return given[::2] / given[1::2] if len(given) else np.array(default)

    top, axis = 2**page.bitspersample - 1, stored.axes.index("S")
    red, green, blue = ratios("YCbCrCoefficients", [0.299, 0.587, 0.114])
    limits = ratios("ReferenceBlackWhite", [0, top, *[top // 2 + 1, top] * 2])
    zero, scale = limits[::2], [top, top // 2, top // 2] / (limits[1::2] - limits[::2])
    to_red, to_blue = np.array([1, 0, 2 - 2 * red]), np.array([1, 2 - 2 * blue, 0])
    to_green = ([1, 0, 0] - red * to_red - blue * to_blue) / green
    matrix = np.float32(np.array([to_red, to_green, to_blue]) * scale)

    def converted(block: np.ndarray) -> np.ndarray:
        pixels = np.moveaxis(block, axis, -1).copy()
        colours = (pixels[..., :3] - np.float32(zero)) @ matrix.T
        pixels[..., :3] = np.rint(colours).clip(0, top)
        return np.moveaxis(pixels, -1, axis)

    stored.data = pointwise(converted, stored.data, axis)
