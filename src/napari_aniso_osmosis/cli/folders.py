"""Find the images in a folder."""

from pathlib import Path

from ..files import formats, zarrs


def is_folder(path: Path) -> bool:
    """Whether a path is a folder of files, and not one Zarr."""
    return path.is_dir() and not zarrs.is_zarr(path)


def images_in(folder: Path) -> list[Path]:
    """Return a folder's images, by name."""
    return [
        path
        for path in sorted(folder.iterdir())
        if formats.is_image(path) and not path.name.startswith(".")
    ]
