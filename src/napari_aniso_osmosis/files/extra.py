"""Say how to install a library that only some formats need."""

from collections.abc import Iterator
from contextlib import contextmanager

from .stored import Refused


@contextmanager
def needing_extra(job: str, also: str = "") -> Iterator[None]:
    """Turn a failed import into advice. `also` is a package beyond the extra."""
    try:
        yield
    except ImportError:
        more = f", and {also}" if also else ""
        raise Refused(
            f'{job} needs the "vendors" extra{more}. In the plugin\'s folder, run: '
            f'pip install ".[vendors]" {also}'.strip()
        ) from None
