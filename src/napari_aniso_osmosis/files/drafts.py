"""Write so that no half file is ever seen, and none is left behind."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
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
                os.replace(path, old)
            os.replace(draft, path)
        except BaseException:
            if old.exists() and not path.exists():
                os.replace(old, path)
            raise
