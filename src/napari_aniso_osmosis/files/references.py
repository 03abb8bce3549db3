"""Read flat and dark references, and the profiles that other programs save."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.corrections.shading.given import Reference, References
from napari_aniso_osmosis.corrections.shading.profiles import is_profile, is_smooth

from . import formats, lazy
from .fields import holds_fields, read_fields
from .folders import is_folder

# In the folder of a model that BaSiCPy has saved. Its older releases wrote the second.
_BASIC_MODEL = "profiles.npz", "profiles.npy"


def read_references(
    flat: Path | None,
    dark: Path | None,
    dark_level: Any = "auto",
    channel_axis: int | None = None,
) -> References:
    """Read two files or folders. `channel_axis` serves those that name no channels."""
    flats, darks = _read(flat, channel_axis) if flat else ([], [])
    darks = _read(dark, channel_axis)[0] if dark else darks
    return References(flats, darks, dark_level)


def read_profiles(path: Path, dark: Path | None = None) -> FlatField:
    """Read a field that this package has saved, or another program's profiles."""
    if is_own_field(path):
        if dark:
            raise ValueError(f"{path} has a dark field of its own. Leave {dark} out.")
        return read_fields(path)
    given = read_references(path, dark)
    for image in given.flats:
        pages = np.asarray(image.frames[0])
        if not (is_profile(pages) or all(map(is_smooth, pages))):
            raise ValueError(
                f"{path} holds no fields and no smooth profile. A measured image is a "
                'flat reference: give it with --flat, or as "Flat reference".'
            )
    return References(given.flats, given.darks, are_profiles=True).field()[0]


def is_own_field(path: Path) -> bool:
    """Whether a file was written by `write_fields`."""
    with lazy.leaving_pixels():
        return path.suffix.lower() in formats.TIFF and holds_fields(formats.read(path))


def _read(path: Path, axis: int | None) -> tuple[list[Reference], list[Reference]]:
    """Return the images at a path, and the dark fields that were saved with them."""
    images, darks = [], []
    for file in _files(path):
        if file.suffix.lower() == ".npz" or _model_in(file.parent) == file:
            name = file.parent.name if file.name in _BASIC_MODEL else file.stem
            flat, dark = _basic_model(file)
            images.append(Reference.of(flat, None, name=name))
            darks.append(Reference.of(dark, None, name=name))
            continue
        for image in formats.read_all(file):
            if holds_fields(image):
                raise ValueError(f"{file} holds a saved field. Pass it with --fields.")
            named = [image.axes.index(own) for own in "SC" if own in image.axes]
            own_axis = named[0] if named else axis
            images.append(
                Reference.of(image.data, own_axis, image.channel_names, file.stem)
            )
    if not images:
        raise ValueError(f"{path} holds no image. Subfolders are not searched.")
    # BaSiC saves zeros when it was not asked for a dark field.
    is_known = len(darks) == len(images) and any(dark.frames.any() for dark in darks)
    return images, darks if is_known else []


def _files(path: Path) -> Iterator[Path]:
    if not is_folder(path):
        yield path
    elif model := _model_in(path):
        yield model
    else:
        for entry in sorted(path.iterdir()):
            if model := _model_in(entry):
                yield model
            elif formats.is_image(entry) and not entry.name.startswith("."):
                yield entry


def _model_in(folder: Path) -> Path | None:
    if not (folder / "settings.json").is_file():
        return None
    return next((folder / n for n in _BASIC_MODEL if (folder / n).is_file()), None)


def _basic_model(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat and the dark field of one channel."""
    try:
        if path.suffix.lower() == ".npz":
            with np.load(path) as saved:
                flat, dark = saved["flatfield"], saved["darkfield"]
        else:
            flat, dark = np.load(path)
    except (KeyError, ValueError, EOFError, BadZipFile):
        flat = dark = np.zeros(())
    if flat.ndim != 2 or dark.shape != flat.shape:
        raise ValueError(
            f"{path} is no BaSiCPy model of 2-D frames. Save it again, or save its "
            "flat field as a TIFF."
        )
    return flat, dark
