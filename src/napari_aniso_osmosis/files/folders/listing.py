"""Find the files in a folder."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path

from .. import formats, zarrs

_OF_THE_SYSTEM = "__MACOSX", "@eaDir", "$RECYCLE.BIN", "Thumbs.db", "desktop.ini"


def is_folder(path: Path) -> bool:
    """Whether a path is a folder of files, and not one Zarr."""
    return path.is_dir() and not zarrs.is_zarr(path)


def images_in(folder: Path) -> list[Path]:
    """Return a folder's images by name, without those of its subfolders."""
    return [
        path
        for path in sorted(folder.iterdir())
        if formats.is_image(path) and not path.name.startswith(".")
    ]


def files_below(folder: Path, aside: Collection[Path] = ()) -> Iterator[Path]:
    """Yield the files of a folder and its subfolders, by name. A Zarr is one file.

    What is hidden is passed over, and so are the real paths `aside`. Links are
    followed, but no folder is entered twice.
    """
    return _below(folder, folder.resolve(), aside, set())


def _below(
    folder: Path, real: Path, aside: Collection[Path], entered: set[Path]
) -> Iterator[Path]:
    entered.add(real)
    with os.scandir(folder) as listed:
        entries = sorted(listed, key=lambda entry: entry.name)
    for entry in entries:
        if entry.name.startswith(".") or entry.name in _OF_THE_SYSTEM:
            continue
        path = folder / entry.name
        its_real = path.resolve() if entry.is_symlink() else real / entry.name
        if its_real in aside or its_real in entered:
            continue
        if entry.is_dir() and os.access(path, os.R_OK) and not zarrs.is_zarr(path):
            if not real.is_relative_to(its_real):
                yield from _below(path, its_real, aside, entered)
        else:
            yield path
