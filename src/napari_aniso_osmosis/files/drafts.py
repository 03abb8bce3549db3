"""Write so that no half file is ever seen, and none is left behind."""

import errno
import gc
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from .zarrs import is_zarr

_NO_ROOM = {
    errno.ENOSPC: "its disk is full",
    errno.EDQUOT: "your quota on its disk is used up",
    errno.EFBIG: "its disk takes no file that large",
}
_SHORT_WRITE = re.compile(r"\d+ requested and \d+ written")  # NumPy's, with no errno


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it to `path` if that succeeds.

    The folder around it is free for scratch files.
    """
    if path.is_dir() and not is_zarr(path):
        raise FileExistsError(f"{path} is a folder. Choose another name.")
    with _explaining_full_disk(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
            draft, old = Path(folder, path.name), Path(folder, f"{path.name}.replaced")
            yield draft
            try:
                # A folder cannot be replaced in one step.
                if path.exists() and (draft.is_dir() or path.is_dir()):
                    _move(path, old, path)
                _move(draft, path, path)
            except BaseException:
                if old.exists() and not path.exists():
                    os.replace(old, path)
                raise


@contextmanager
def _explaining_full_disk(path: Path) -> Iterator[None]:
    """Name the user's file, and not the draft, when there is no room for it."""
    try:
        yield
    except OSError as error:
        number = errno.ENOSPC if _SHORT_WRITE.search(str(error)) else error.errno
        if number not in _NO_ROOM:
            raise
        raise OSError(
            f"{path} was not written, as {_NO_ROOM[number]}. Make room, or write to "
            "another disk."
        ) from error


def _move(source: Path, target: Path, replaced: Path) -> None:
    """Move a file or a folder, which Windows refuses while either of them is open."""
    with suppress(PermissionError):
        return os.replace(source, target)
    # This closes the files of images that are gone, such as a deleted layer's. One that
    # is still in use keeps its file, as it would read wrong pixels from the new one.
    gc.collect()
    try:
        os.replace(source, target)
    except PermissionError as error:
        raise PermissionError(
            f"{replaced} cannot be replaced, as it is open or protected. Close it in "
            "napari and in other programs, or choose another name."
        ) from error
