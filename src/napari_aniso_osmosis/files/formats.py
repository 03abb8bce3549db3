"""Choose the format by a file's name, and write so that no half file is ever seen."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..compute.arrays import as_array
from ..settings import Settings
from . import pictures, tiff, zarrs
from .rounding import Rounding
from .stored import Stored, guess_axes

TIFF = (".tif", ".tiff", ".btf", ".tf8")


def _read_npy(path: Path) -> Stored:
    data = np.load(path, mmap_mode="r")
    return Stored(data, guess_axes(data.shape))


_READERS: dict[str, Callable[[Path], Stored]] = {
    **dict.fromkeys(TIFF, tiff.read),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), pictures.read),
    ".npy": _read_npy,
    ".zarr": zarrs.read,
}
WRITERS: dict[str, Callable[[Path, Stored], None]] = {
    **dict.fromkeys(TIFF, tiff.write),
    ".png": pictures.write,
    ".zarr": zarrs.write,
}


def is_image(path: Path) -> bool:
    """Whether a path looks like something that `read` takes."""
    return path.suffix.lower() in _READERS or zarrs.is_zarr(path)


def read(path: Path) -> Stored:
    """Read an image, or raise an error that says why not."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if not is_image(path):
        raise ValueError(f"{path} is not one of {', '.join(_READERS)}. Convert it.")
    try:
        stored = _READERS.get(path.suffix.lower(), zarrs.read)(path)
    except Exception as error:  # Each decoder has its own errors.
        raise ValueError(
            f"{path} cannot be read ({error or type(error).__name__}). Check that it "
            "is whole, and has the format that its name says."
        ) from error
    stored.data = as_array(stored.data, "file")
    return stored


def read_settings(path: Path) -> Settings[Any]:
    """Read settings from a JSON file, or from a result that was saved with them."""
    is_json = path.is_file() and not is_image(path)
    text = path.read_bytes() if is_json else read(path).settings
    if text is None:
        raise ValueError(
            f"{path} holds no settings. Use a file from the widget's Save button, or "
            "a result of this command."
        )
    return Settings.from_json(text)


def output_type(path: Path, source: Stored, wanted: str | None) -> np.dtype | None:
    """Check that `path` can hold a result. Return its type, or None for floats."""
    suffix, given = path.suffix.lower(), source.data.dtype.newbyteorder("=")
    if suffix not in WRITERS:
        raise ValueError(f"{path} must end in .tif, .png or .zarr.")
    dtype = given if wanted == "same" else np.dtype(wanted) if wanted else None
    if suffix != ".png":
        return dtype
    lengths = dict(zip(source.axes, source.data.shape, strict=True))
    plane = lengths.get("Y", 1) * lengths.get("X", 1) * min(lengths.get("S", 1), 4)
    if source.data.size > plane:
        raise ValueError(
            f"A PNG holds one plane, not the axes {source.axes}. Write TIFF or Zarr."
        )
    if dtype is None:
        dtype = given if given.kind == "f" or given == "uint8" else np.dtype("uint16")
    if dtype not in ("uint8", "uint16") or (source.alpha and dtype != given):
        what = "alpha of another type" if dtype.kind == "u" and source.alpha else dtype
        raise ValueError(f"A PNG cannot hold {what}. Write TIFF or Zarr.")
    return dtype


def write(path: Path, stored: Stored, dtype: np.dtype | None) -> list[str]:
    """Write an image as `dtype`, in place of any file there. Return what to tell."""
    rounding = Rounding(stored.data, dtype, coloured=stored.axes[-1] == "S")
    if path.name.lower().endswith((".ome.tif", ".ome.tiff", ".ome.zarr")):
        stored = replace(stored, flavour="ome")
    with replacing(path) as draft:
        WRITERS[path.suffix.lower()](draft, replace(stored, data=rounding.data))
    return rounding.notes()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it to `path` if that succeeds."""
    if path.is_dir() and not zarrs.is_zarr(path):
        raise FileExistsError(f"{path} is a folder. Choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
        draft, old = Path(folder, path.name), Path(folder, "replaced")
        yield draft
        # A folder cannot be replaced in one step.
        if path.exists() and (draft.is_dir() or path.is_dir()):
            os.replace(path, old)
        try:
            os.replace(draft, path)
        except BaseException:
            if old.exists():
                os.replace(old, path)
            raise
