"""Correct a sample of each kind, in napari or to a picture."""

import os
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from napari_aniso_osmosis import samples
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.pipeline.chain import Step, corrected

_SIDE, _GAP, _CAPTION = 384, 8, 36  # pixels
_DEMOS = [(kind, demo) for kind in CORRECTIONS.values() for demo in kind.demos]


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
        f"Correcting {len(_DEMOS)} samples. The first run also compiles the solvers.",
        flush=True,
    )
    size = len(_DEMOS) * (_SIDE + _GAP) - _GAP, _CAPTION + 2 * _SIDE + _GAP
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
    """Yield each caption, with its sample before and after, from 0 to 255."""
    for correction, demo in _DEMOS:
        (image, shown, _), *masks = getattr(samples, demo.sample)()
        values = {"dark_level": None, **demo.settings}
        values |= {"channel_axis": -1} if shown.get("rgb") else {}
        settings = Settings.of(correction.settings, **values)
        pair = (
            image,
            corrected(image, Step.of(settings, masks[0][0] if masks else None)),
        )
        if image.ndim > 2 and not shown.get("rgb"):
            pair = pair[0][-1], pair[1][-1]
        scale = 255 / shown.get("contrast_limits", (0, 255))[1]
        yield demo.caption, scale * pair[0], scale * pair[1]
