"""Save a result with its settings and pixel size, which napari's writers leave out."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QWidget

from ...files import formats
from ...files.drafts import replacing
from ...files.stored import Stored
from ...files.units import is_time
from ...settings import PACKAGE, Settings
from .results import TIMES
from .transforms import full_resolution

_FILTERS = {
    "TIFF, exact values (*.tif *.tiff)": "tif",
    "PNG, for 8 and 16-bit images (*.png)": "png",
    "Zarr (*.zarr)": "zarr",
    "Settings alone (*.json)": "json",
}


def ask_for_path(
    parent: QWidget, name: str, filters: dict[str, str] = _FILTERS
) -> Path | None:
    """Ask where to save. The dialog also asks before a file is replaced."""
    dialog = QFileDialog(
        parent, "Save", re.sub(r"[^\w ()-]", "_", name), ";;".join(filters)
    )
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(next(iter(filters.values())))
    dialog.filterSelected.connect(lambda text: dialog.setDefaultSuffix(filters[text]))
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


def save(path: Path, result: Image, source: Image) -> Iterator[str]:
    """Return the work of saving, which yields what to tell the user."""
    axes = _axes(result)
    stored = Stored(full_resolution(result), axes, settings=result.metadata[PACKAGE])
    stored.alpha &= bool(result.rgb)
    for axis, size, unit in zip(axes, result.scale, result.units, strict=False):
        if axis in "TZYX" and size:
            name = "" if str(unit) == "pixel" else str(unit)
            stored.sizes[axis] = abs(float(size)), name
    if not result.rgb and "".join(a for a in "TZCYX" if a in axes) == axes:
        stored.flavour = "imagej"
    # Only its type and shape matter, so this takes no memory.
    like_input = np.broadcast_to(np.zeros((), source.dtype), stored.data.shape)
    original = replace(stored, data=like_input)

    def write() -> Iterator[str]:
        notes = []
        if path.suffix.lower() == ".json":
            with replacing(path) as draft:
                draft.write_text(f"{stored.settings}\n", encoding="utf-8")
        else:
            notes = formats.write(
                path, stored, formats.output_type(path, original, None)
            )
        yield " ".join([f"Saved {path.name}.", *notes])

    return write()


def _axes(layer: Image) -> str:
    """Name a result's axes by its settings, units and labels. Guess Z for the rest."""
    settings = Settings.from_json(layer.metadata[PACKAGE]).axes
    steps, letters = TIMES in layer.metadata, ["Q"] * layer.ndim
    if settings.channel_axis is not None and not layer.rgb:
        axis = settings.channel_axis + steps
        letters[axis] = "S" if axis == layer.ndim - 1 else "C"
    rest = [axis for axis, letter in enumerate(letters) if letter == "Q"]
    letters[rest[-2]], letters[rest[-1]] = "YX"
    for axis in reversed(rest[:-2]):
        label = layer.axis_labels[axis][:1].upper()
        if is_time(str(layer.units[axis])) or (steps and axis == 0):
            label = "T"
        wanted = label if label in list("TZC") else "Z"
        letters[axis] = "Q" if wanted in letters else wanted
    return "".join(letters) + "S" * bool(layer.rgb)
