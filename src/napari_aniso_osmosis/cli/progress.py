"""Keep a progress bar moving through the long parts of one file."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Event, Thread

from tqdm import tqdm

from napari_aniso_osmosis.core.experiment import SAMPLING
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


@contextmanager
def showing_survey() -> Iterator[None]:
    """Show a bar while the enclosed work looks at all files, if it does so."""
    style = "{l_bar}{bar}| [{elapsed}<{remaining}]{postfix}"
    with ExitStack() as stack:
        bar = cache(
            lambda: stack.enter_context(tqdm(desc=SAMPLING, total=1, bar_format=style))
        )

        def show(doing: str, share: float) -> None:
            if doing == SAMPLING:
                bar().update(share - bar().n)
            elif share:
                bar().set_postfix_str(f"{doing.lower()} {share:.0%}")

        with listening(show):
            yield


@contextmanager
def showing_stages() -> Iterator[None]:
    """Show one bar, which starts anew with each stage of the enclosed work."""
    style = "{l_bar}{bar}| [{elapsed}]"
    with tqdm(total=1, bar_format=style, leave=False, miniters=0) as bar:

        def show(doing: str, share: float) -> None:
            bar.set_description_str(doing, refresh=False)
            bar.update(share - bar.n)

        with listening(show):
            yield
