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
from ...files.stored import Channel, Stored
from ...files.units import is_time, quantity
from ...settings import PACKAGE, Settings
from .results import TIMES
from .transforms import full_resolution, pixel_size, to_world

_FOR_IMAGEJ = ".ij.tif"
_FILTERS = {
    "TIFF, exact values (*.tif *.tiff)": "tif",
    "TIFF for ImageJ, colours as channels (*.ij.tif)": "ij.tif",
    "OME-TIFF (*.ome.tif)": "ome.tif",
    "PNG, for 8 and 16-bit images (*.png)": "png",
    "Zarr (*.zarr)": "zarr",
    "OME-Zarr (*.ome.zarr)": "ome.zarr",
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
    stored = replace(_stored(result), eight_bits=source.dtype == np.uint8)
    # Only its type and shape matter, so this takes no memory.
    like_input = np.broadcast_to(np.zeros((), source.dtype), stored.data.shape)
    original = replace(stored, data=like_input)

    def write() -> Iterator[str]:
        notes = []
        if path.suffix.lower() == ".json":
            with replacing(path) as draft:
                draft.write_text(f"{stored.settings}\n", encoding="utf-8")
        else:
            dtype = formats.output_type(path, original, None)
            composite = path.name.lower().endswith(_FOR_IMAGEJ)
            notes = formats.write(path, stored, dtype, composite=composite)
            if formats.is_float_colour(path, stored, dtype) and not composite:
                notes.append(
                    f"ImageJ cannot open floats as RGB. Save as {_FOR_IMAGEJ}."
                )
        yield " ".join([f"Saved {path.name}.", *notes])

    return write()


def _stored(layer: Image) -> Stored:
    """Return a result with its place in the world, and the way that it is shown."""
    axes = _axes(layer)
    stored = Stored(full_resolution(layer), axes, settings=layer.metadata[PACKAGE])
    stored.alpha &= bool(layer.rgb)
    matrix = to_world(layer)[:-1]
    for at, (axis, unit) in enumerate(zip(axes, layer.units, strict=False)):
        if axis in "TZYX":
            stored.set_size(axis, pixel_size(layer, [at])[0][0], unit)
            if matrix[at, -1]:
                stored.origin[axis] = quantity(matrix[at, -1], unit)
    steps = matrix[:, :-1]
    if not np.allclose(
        steps, np.diag(abs(steps.diagonal())), 1e-9, 1e-9 * abs(steps).max()
    ):
        stored.extras["the layer's rotation, shear or flip"] = None
    if not layer.rgb and "".join(a for a in "TZCYX" if a in axes) == axes:
        stored.flavour = "imagej"
    if not layer.rgb and layer.colormap.name != "gray":
        colours = layer.colormap.map(np.linspace(0, 1, 256))[:, :3].T
        shown = Channel.shown_by(np.rint(255 * colours).astype(np.uint8))
        window = tuple(map(float, layer.contrast_limits))
        stored.channels = [replace(shown, window=window)] * stored.length("C")
    return stored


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
