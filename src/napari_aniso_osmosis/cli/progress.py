"""Keep a progress bar moving through the long parts of one file."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from tqdm import tqdm

from napari_aniso_osmosis.numerics.progress import listening
from napari_aniso_osmosis.pipeline.run import Run

_SECONDS = 0.5  # between two looks at a run


@contextmanager
def showing_progress(bar: tqdm) -> Iterator[None]:
    """Write what the enclosed work is doing beside the bar."""

    def show(doing: str, share: float) -> None:
        if share:
            bar.set_postfix_str(f"{doing.lower()} {share:.0%}")

    try:
        with listening(show):
            yield
    finally:
        bar.set_postfix_str("", refresh=False)


@contextmanager
def following(bar: tqdm, run: Run, start: float, length: float) -> Iterator[None]:
    """Move the bar over a stretch as a run proceeds, even while Dask does the work."""
    ended = Event()

    def follow() -> None:
        while not ended.wait(_SECONDS):
            bar.update(start + length * run.share_done - bar.n)

    thread = Thread(target=follow, name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
