"""Save results with their record and calibration, and with what their steps used."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from napari.layers import Image, Layer

from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.drafts import replacing
from napari_aniso_osmosis.files.plates import Plate
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.files.used import listing, paths_to_write, write_used

from .choosing import as_channels
from .inputs import require_no_input
from .origins import origin_of, plate_of
from .results import TIMES
from .source_files import described_by_file
from .stored_layers import as_one_image, has_channels

if TYPE_CHECKING:
    from qtpy.QtWidgets import QWidget

_FOR_IMAGEJ = ".ij.tif"
_FILTERS = {
    "TIFF, exact values (*.tif *.tiff)": "tif",
    "TIFF for ImageJ, colours as channels (*.ij.tif)": "ij.tif",
    "OME-TIFF (*.ome.tif)": "ome.tif",
    "PNG, for 8 and 16-bit images (*.png)": "png",
    "Zarr (*.zarr)": "zarr",
    "OME-Zarr (*.ome.zarr)": "ome.zarr",
    "MRC, for electron microscopy (*.mrc)": "mrc",
    "Settings alone (*.json)": "json",
}
_FOR_PLATES = {
    "OME-Zarr plate (*.ome.zarr)": "ome.zarr",
    "OME-TIFF, a series for each field (*.ome.tif)": "ome.tif",
    "Settings alone (*.json)": "json",
}


def ask_for_path(
    parent: "QWidget", name: str, filters: dict[str, str] = _FILTERS
) -> Path | None:
    """Ask where to save. The dialog also asks before a file is replaced."""
    from qtpy.QtWidgets import QFileDialog  # Layers are also saved with no Qt.

    dialog = QFileDialog(
        parent, "Save", re.sub(r"[^\w ()-]", "_", name), ";;".join(filters)
    )
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(next(iter(filters.values())))
    dialog.filterSelected.connect(lambda text: dialog.setDefaultSuffix(filters[text]))
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


def filters_for(result: Image) -> dict[str, str]:
    """Return the formats to offer for a result. The first is the usual one."""
    return _FOR_PLATES if _wells_of(result) else _FILTERS


def save(
    path: Path,
    results: list[Image],
    beside: Iterable[Layer] = (),
    *,
    with_used: bool = True,
) -> Iterator[str]:
    """Return the work of saving, which yields what to tell the user.

    Layers that lie on each other become channels, and others series. The masks and
    fields that their steps used go beside the file. No file of the results' inputs is
    replaced, nor one of the layers that are open `beside` them.
    """
    images, origin = _images(results), origin_of(results[0])
    used = origin.used if with_used else []
    require_no_input([path, *paths_to_write(used, path)], [*results, *beside])
    axes = images[0].axes.replace("S", "")
    axes = axes if has_channels(results[0]) else axes.replace("C", "")
    for image in images:
        image.settings = listing(image.settings, used, path)
    plate = _wells_of(results[0])
    if plate and len(images) > 1:
        raise ValueError(
            "These layers are not of one plate. Save each plate on its own."
        )

    def write() -> Iterator[str]:
        notes = []
        if path.suffix.lower() == ".json":
            with replacing(path) as draft:
                draft.write_text(f"{images[0].settings}\n", encoding="utf-8")
        else:
            fields = plate.split(images[0]) if plate else images
            notes = _write_images(path, fields, origin.dtype)
        names = [written.name for written in write_used(used, path, axes)]
        what = f" with {len(results)} layers" * (len(results) > 1)
        more = f", and beside it {', '.join(names)}" * bool(names)
        yield " ".join([f"Saved {path.name}{what}{more}.", *notes])

    return write()


def _wells_of(result: Image) -> Plate | None:
    """Return the plate whose wells a result is saved in, if it has any."""
    plate = plate_of(result)
    fits = plate and plate.has_wells and TIMES not in result.metadata
    return plate if fits and described_by_file(result) else None


def _images(layers: list[Image]) -> list[Stored]:
    groups = [
        part
        for group in as_channels(layers)
        for part in (
            [[layer] for layer in group] if has_channels(group[0]) else [group]
        )
    ]
    images = [*map(as_one_image, groups)]
    if len(images) > 1:
        for number, (image, group) in enumerate(zip(images, groups, strict=True)):
            image.series, image.name = str(number), origin_of(group[0]).name
    return images


def _write_images(path: Path, images: list[Stored], given: np.dtype) -> list[str]:
    """Write images whose inputs had the type `given`. Return what to tell."""
    composite, typed = path.name.lower().endswith(_FOR_IMAGEJ), []
    for image in images:  # Only the input's type and shape matter, and take no memory.
        like_input = np.broadcast_to(np.zeros((), given), image.data.shape)
        dtype = formats.output_type(path, replace(image, data=like_input), None)
        typed.append((image, dtype))
    notes, lost = formats.write_all(path, typed, composite=composite)
    notes += filter(None, [formats.not_kept(lost)])
    if not composite and any(formats.is_float_colour(path, *pair) for pair in typed):
        notes.append(f"ImageJ cannot open floats as RGB. Save as {_FOR_IMAGEJ}.")
    return notes
