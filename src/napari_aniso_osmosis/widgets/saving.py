"""Save a result with its settings and pixel size, which napari's writers leave out."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QWidget

from ..files import formats
from ..files.stored import Stored
from ..settings import PACKAGE
from .geometry import full_resolution

_FILTERS = {
    "TIFF, exact values (*.tif *.tiff)": "tif",
    "PNG, rounded (*.png)": "png",
    "Zarr (*.zarr)": "zarr",
    "Settings alone (*.json)": "json",
}


def ask_for_path(parent: QWidget, result: Image) -> Path | None:
    """Ask where to save. The dialog also asks before a file is replaced."""
    name = re.sub(r"[^\w ()-]", "_", result.name)
    dialog = QFileDialog(parent, "Save the result", name, ";;".join(_FILTERS))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix("tif")
    dialog.filterSelected.connect(lambda text: dialog.setDefaultSuffix(_FILTERS[text]))
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


def save(path: Path, result: Image, source: Image) -> Iterator[str]:
    """Return the work of saving, which yields what to tell the user."""
    axes = _axes(result)
    stored = Stored(full_resolution(result), axes, settings=result.metadata[PACKAGE])
    for axis, size, unit in zip(axes, result.scale, result.units, strict=False):
        if axis in "ZYX" and size:
            name = "" if str(unit) == "pixel" else str(unit)
            stored.sizes[axis] = abs(float(size)), name
    if not result.rgb and "".join(a for a in "TZCYX" if a in axes) == axes:
        stored.flavour = "imagej"
    original = replace(stored, data=full_resolution(source))

    def write() -> Iterator[str]:
        notes = []
        if path.suffix.lower() == ".json":
            with formats.replacing(path) as draft:
                draft.write_text(f"{stored.settings}\n", encoding="utf-8")
        else:
            notes = formats.write(
                path, stored, formats.output_type(path, original, None)
            )
        yield " ".join([f"Saved {path.name}.", *notes])

    return write()


def _axes(layer: Image) -> str:
    """Take the letters from the axes' labels where they have any. Else guess Z."""
    letters = [label.upper() for label in layer.axis_labels[:-2]]
    named = set(letters) <= set("TZC") and len(set(letters)) == len(letters)
    stack = "".join(letters) if named else "Z".rjust(len(letters), "Q")
    return stack + "YX" + "S" * bool(layer.rgb)
