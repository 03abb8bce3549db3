"""The flag ``--threads``."""

import os
from argparse import ArgumentTypeError
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from napari_aniso_osmosis.numerics.threads import LIMIT, dask_options


def thread_count(text: str) -> int:
    """Read the flag's value."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


@contextmanager
def limited_to(count: int | None) -> Iterator[None]:
    """Hold our threads and Dask's to `count`, or else to the environment's limit."""
    with ExitStack() as undo:
        if count:
            if (before := os.environ.get(LIMIT)) is None:
                undo.callback(os.environ.pop, LIMIT)
            else:
                undo.callback(os.environ.update, {LIMIT: before})
            os.environ[LIMIT] = str(count)
        if options := dask_options():
            import dask

            undo.enter_context(dask.config.set(options))
        yield
