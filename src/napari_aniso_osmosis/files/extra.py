"""Say how to install a library that only some formats need."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from .stored import Refused

# By the file's ending.
_LIBRARIES = {
    ".czi": "aicspylibczi",
    ".nd2": "nd2",
    ".lif": "liffile",
    ".mrc": "mrcfile",
    ".mrcs": "mrcfile",
}


@contextmanager
def needing_extra(job: str, suffix: str = "", also: str = "") -> Iterator[None]:
    """Turn a failed import into advice. `also` is a package beyond the extra."""
    try:
        yield
    except ImportError:
        # pyproject.toml leaves CZI out of "vendors" where it would have to be compiled.
        extra = "czi" if suffix == ".czi" and sys.version_info >= (3, 14) else "vendors"
        more = f", and {also}" if also else ""
        raise Refused(
            f'{job} needs the "{extra}" extra{more}. In the plugin\'s folder, run: '
            f'pip install ".[{extra}]" {also}'.strip()
        ) from None


def require_library(suffix: str) -> None:
    """Raise `Refused` if a format that napari may hand us lacks its library."""
    if suffix in _LIBRARIES:
        with needing_extra(f"Reading {suffix}", suffix):
            import_module(_LIBRARIES[suffix])
