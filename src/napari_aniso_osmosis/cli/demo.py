"""Correct the histology sample, in napari or to a picture."""

import os
import sys
from itertools import count
from pathlib import Path

import numpy as np

from ..api import remove_shadow
from ..files import formats
from ..files.stored import Stored
from ..samples import histology


def run(output: Path | None) -> None:
    """Open napari. With an `output` or no display, write before and after instead."""
    headless = sys.platform not in ("win32", "darwin") and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )
    if output or headless or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        _write_picture(output or _free_name())
        return
    try:
        from ..widgets.demo import show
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
    (image, *_), (boundary, *_) = histology()
    dtype = formats.output_type(path, Stored(image, "YXS"), "uint8")
    print("Removing the shadow. The first run also compiles the solver.", flush=True)
    result = remove_shadow(image, boundary, channel_axis=-1, keep_texture=True)
    gap = np.full((len(image), 8, 3), 255)
    formats.write(path, Stored(np.hstack([image, gap, result]), "YXS"), dtype)
    print(f"Wrote before and after to {path.resolve()}")
