"""Write so that no half file is ever seen, and none is left behind."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from .zarrs import is_zarr


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it to `path` if that succeeds.

    The folder around it is free for scratch files.
    """
    if path.is_dir() and not is_zarr(path):
        raise FileExistsError(f"{path} is a folder. Choose another name.")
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
