"""Correct a sample of each kind, in napari or to a picture."""

import os
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from napari_aniso_osmosis import samples
from napari_aniso_osmosis.api import (
    flatten_field,
    level_mosaic,
    level_stack,
    remove_shadow,
    remove_stripes,
)
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.stored import Stored

_SIDE, _GAP, _CAPTION = 384, 8, 36  # pixels


def run(output: Path | None) -> None:
    """Open napari. With an `output` or no display, write before and after instead."""
    headless = sys.platform not in ("win32", "darwin") and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )
    if output or headless or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        _write_picture(output or _free_name())
        return
    try:
        from napari_aniso_osmosis.widgets.demo import show
    except ImportError as error:
        raise OSError(
            f'napari cannot start ({error}). Install the plugin with its "all" extra, '
            "or pass -o demo.png for a picture."
        ) from error
    show()


def _free_name() -> Path:
    names = (f"aniso-osmosis-demo{f'-{at}' if at > 1 else ''}.png" for at in count(1))
    return next(path for path in map(Path, names) if not path.exists())


def _write_picture(path: Path) -> None:
    if path.exists():
        raise FileExistsError(f"{path} exists. Choose another name.")
    blank = Stored(np.zeros((1, 1, 3), np.uint8), "YXS")
    dtype = formats.output_type(path, blank, "uint8")
    print(
        "Correcting six samples. The first run also compiles the solvers.", flush=True
    )
    size = 6 * _SIDE + 5 * _GAP, _CAPTION + 2 * _SIDE + _GAP
    picture = Image.new("RGB", size, "white")
    for column, (title, *pair) in enumerate(_corrected()):
        left = column * (_SIDE + _GAP)
        ImageDraw.Draw(picture).text((left, 4), title, "black", font_size=24)
        for row, image in enumerate(pair):
            shown = Image.fromarray(np.rint(image).clip(0, 255).astype(np.uint8))
            top = _CAPTION + row * (_SIDE + _GAP)
            picture.paste(shown.resize((_SIDE, _SIDE)), (left, top))
    formats.write(path, Stored(np.array(picture), "YXS"), dtype)
    print(f"Wrote before and after to {path.resolve()}")


def _corrected() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    (image, *_), (band, *_) = samples.histology()
    result = remove_shadow(image, band, channel_axis=-1, keep_texture=True)
    yield "A shadow with an edge", image, result
    (image, *_), (area, *_) = samples.dust()
    result = remove_shadow(image, area, channel_axis=-1, mask_kind="soft")
    yield "A soft shadow", image, result
    ((image, *_),) = samples.vignetted()
    yield "A mosaic", image, level_mosaic(image, channel_axis=-1)
    ((image, *_),) = samples.striped()
    yield "Stripes", image, remove_stripes(image)
    ((image, *_),) = samples.frames()
    yield "One of many frames", image[0], flatten_field(image)[0]
    ((image, *_),) = samples.bleaching()
    yield "The end of a time-lapse", image[-1] / 8, level_stack(image)[-1] / 8
