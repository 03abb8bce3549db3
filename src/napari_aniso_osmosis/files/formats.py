"""Choose the format by a file's name, and say what it could not keep."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.numerics.arrays import as_array
from napari_aniso_osmosis.pipeline import history

from . import lazy, mrc, pictures, tiff, vendors, zarrs
from .axes import as_hyperstack
from .drafts import replacing
from .rounding import Rounding
from .scans import with_scans_joined
from .stored import Refused, Stored, guess_axes

TIFF = (".tif", ".tiff", ".btf", ".tf8")
_OWN_TIFFS = ".lsm", ".stk", ".svs", ".ndpi", ".scn", ".qptiff", ".gel"
INSTRUMENTS = *_OWN_TIFFS, *vendors.SUFFIXES, *mrc.SUFFIXES


def _read_npy(path: Path) -> list[Stored]:
    data: Any = np.load(path, mmap_mode="r")
    axes = guess_axes(data.shape)
    if data.flags.c_contiguous and not lazy.fits(data.nbytes):
        raw = lazy.Raw(path, data.offset, data.shape, data.dtype, axes)
        data = lazy.in_chunks(raw, axes)
    return [Stored(data, axes)]


_READERS: dict[str, Callable[[Path], list[Stored]]] = {
    **dict.fromkeys(TIFF + _OWN_TIFFS, tiff.read),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), pictures.read),
    **dict.fromkeys(vendors.SUFFIXES, vendors.read),
    **dict.fromkeys(mrc.SUFFIXES, mrc.read),
    ".npy": _read_npy,
    ".zarr": zarrs.read,
}
# Each returns the facts that it could not keep.
WRITERS: dict[str, Callable[[Path, Iterator[Stored]], set[str]]] = {
    **dict.fromkeys(TIFF, tiff.write),
    **dict.fromkeys(mrc.SUFFIXES, mrc.write),
    ".png": pictures.write,
    ".zarr": zarrs.write,
}


def is_image(path: Path) -> bool:
    """Whether a path looks like something that `read` takes."""
    return path.suffix.lower() in _READERS or zarrs.is_zarr(path)


def members(path: Path) -> set[Path]:
    """Return the real paths of all files that are read with this one."""
    more = tiff.members(path) if path.suffix.lower() in TIFF else set()
    return {member.resolve() for member in (path, *more)}


def read_all(path: Path, *, keep_tiles: bool = False) -> list[Stored]:
    """Read each image of a file, or raise an error that says why not.

    The tiles of a scan form one picture, unless `keep_tiles` keeps them apart.
    """
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if not is_image(path):
        raise ValueError(
            f"{path} is no TIFF, PNG, JPEG, Zarr, .npy or microscope's file that is "
            "known by its ending. Convert it."
        )
    try:
        with lazy.reading(path):
            images = _READERS.get(path.suffix.lower(), zarrs.read)(path)
            images = with_scans_joined(images, keep_tiles=keep_tiles)
    except lazy.DamagedPixels:
        raise
    except Refused as error:
        raise ValueError(f"{path} cannot be read. {error}") from None
    except MemoryError as error:
        raise MemoryError(f"{path} is too large. {error}") from None
    except Exception as error:  # Each decoder has its own errors.
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"{path} cannot be read ({cause}). Check that it is whole, and has the "
            "format that its name says."
        ) from error
    for number, stored in enumerate(images):
        stored.data = as_array(stored.data, "file")
        if len(images) > 1:
            stored.series = stored.series or str(number)
        elif path.suffix.lower() in vendors.SUFFIXES:
            stored.series = ""
    return images


def read(path: Path) -> Stored:
    """Read a file's image, or the first of several."""
    first, *others = read_all(path)
    if others:
        first.notes.append(f"Read only the first of {1 + len(others)} series.")
    first.series = ""
    return first


def read_settings(path: Path) -> Settings[Any]:
    """Read the last step's settings from a file that `read_record` takes."""
    return history.from_json(read_record(path))


def read_record(path: Path) -> str | bytes:
    """Read a JSON file, or the JSON in a result that was saved with it."""
    is_json = path.is_file() and not is_image(path)
    with lazy.leaving_pixels():
        text = path.read_bytes() if is_json else read(path).settings
    if text is None:
        raise ValueError(
            f"{path} holds no settings. Use a file from the widget's Save button, or "
            "a result of this command."
        )
    return text


def output_type(path: Path, source: Stored, wanted: str | None) -> np.dtype | None:
    """Check that `path` can hold a result. Return its type, or None for floats."""
    suffix, given = path.suffix.lower(), source.data.dtype.newbyteorder("=")
    if suffix not in WRITERS:
        raise ValueError(f"{path} must end in .tif, .png, .mrc or .zarr.")
    dtype = given if wanted == "same" else np.dtype(wanted) if wanted else None
    if suffix in mrc.SUFFIXES:
        mrc.check(source)
    if suffix in (
        *TIFF,
        *mrc.SUFFIXES,
    ):  # How far a Zarr is compressed cannot be known.
        _require_disk(path, source.data.size * (dtype or np.dtype("f4")).itemsize)
    if suffix != ".png":
        return dtype
    if dtype is None:
        dtype = given if given.kind == "f" or given == "uint8" else np.dtype("uint16")
    pictures.check(source, dtype)
    if dtype not in ("uint8", "uint16") or (source.alpha and dtype != given):
        what = "alpha of another type" if dtype.kind == "u" and source.alpha else dtype
        raise ValueError(f"A PNG cannot hold {what}. Write TIFF or Zarr.")
    return dtype


def _require_disk(path: Path, needed: int) -> None:
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    # Some network file systems answer 0 for what they do not know.
    if 0 < (free := shutil.disk_usage(folder).free) < needed:
        raise OSError(
            f"{path} needs {needed / 1e9:.1f} GB, and its disk has {free / 1e9:.1f} GB "
            "free. Write to another disk, or as Zarr, which is compressed."
        )


def write(
    path: Path, stored: Stored, dtype: np.dtype | None, *, composite: bool = False
) -> list[str]:
    """Write an image as `dtype`, in place of any file there. Return what to tell."""
    rounded, lost = write_all(path, [(stored, dtype)], composite=composite)
    return [*rounded, *filter(None, [not_kept(lost)])]


def write_all(
    path: Path,
    results: Iterable[tuple[Stored, np.dtype | None]],
    *,
    composite: bool = False,
) -> tuple[list[str], set[str]]:
    """Write images to one file as they come. Return notes, and the facts it lacks.

    With `composite`, a TIFF has ImageJ's layout, with colours as channels.
    """
    rounding, suffix = Rounding(), path.suffix.lower()

    def prepared() -> Iterator[Stored]:
        for stored, dtype in results:
            data = rounding.applied(stored.data, dtype, coloured=stored.axes[-1] == "S")
            stored = replace(stored, data=data)
            if composite and suffix in TIFF:
                stored = as_hyperstack(stored)
            is_ome = Path(path.stem).suffix.lower() == ".ome"
            yield replace(stored, flavour="ome") if is_ome else stored

    images = prepared()
    first = iter([next(images)])  # No draft waits while a lone image is corrected.
    with replacing(path) as draft:
        lost = WRITERS[suffix](draft, chain(first, images))
        if next(images, None):  # This also lets their maker finish with the last.
            raise ValueError(f"{path} can hold only one image. Write TIFF or Zarr.")
    return rounding.notes(), lost


def not_kept(facts: set[str]) -> str:
    """Word the facts that a result lacks."""
    return f"Not kept in this format: {'; '.join(sorted(facts))}." if facts else ""


def is_float_colour(path: Path, stored: Stored, dtype: np.dtype | None) -> bool:
    """Whether a result would be a TIFF that ImageJ cannot open."""
    is_float = dtype is None or dtype.kind == "f"
    return path.suffix.lower() in TIFF and stored.axes[-1] == "S" and is_float
