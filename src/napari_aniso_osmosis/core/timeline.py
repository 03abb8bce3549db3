"""Choose the times of the frames, and step several blocks through them together."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, chain, count, repeat

import numpy as np

from napari_aniso_osmosis.numerics.threads import all_cores

from .image.planes import Block
from .relighting import Relighting
from .settings import TimeSteps

_PAPER_FINAL_TIME = 1e5


def checked_times(times: Iterable[float], settings: TimeSteps) -> list[float]:
    """Return the times that a caller asked for, if they make sense."""
    if not settings.ends_at_steady_state:
        raise ValueError("Give either times, or tau and final_time, but not both.")
    try:
        values = np.array(list(times) if np.iterable(times) else [times], float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not (
        len(values) and values[0] >= 0 and (values[1:] >= values[:-1]).all()
    ):
        raise ValueError(
            f"times must be one or more rising numbers from 0 up, not {times!r}."
        )
    return values.tolist()


class Steps:
    """Blocks that are relit together. Their pixels with no data never change."""

    def __init__(
        self, blocks: list[Block], apply: Callable[[Block], Relighting], time: TimeSteps
    ) -> None:
        self._blocks, self._settings = blocks, time
        with all_cores():
            self.relightings = [apply(block) for block in blocks]

    def frames(
        self, times: Iterable[float] | None = None
    ) -> Iterator[tuple[float, list[np.ndarray]]]:
        """Yield each time with the frame of each block.

        Without `times`, they are steps of tau or else 1, 4, 16, ..., and then the last.
        """
        tolerance = self._settings.stop_tolerance
        previous: list[np.ndarray] = []
        for time in times or self._schedule():
            current = self._at(time)
            yield time, current
            if tolerance is None or time == np.inf:
                continue
            if previous and max(map(_change, previous, current)) <= tolerance:
                if times is None and self._settings.ends_at_steady_state:
                    yield np.inf, self._at(np.inf)
                return
            previous = current

    def last(self) -> np.ndarray:
        """Return the first block as `frames` would leave it."""
        times = [np.inf] if self._settings.ends_at_steady_state else None
        return deque(self.frames(times), maxlen=1)[0][1][0]

    def _at(self, time: float) -> list[np.ndarray]:
        if time == 0:
            return [block.measured for block in self._blocks]
        with all_cores():
            frames = [relighting.frame(time) for relighting in self.relightings]
        for frame, block, relighting in zip(
            frames, self._blocks, self.relightings, strict=True
        ):
            if (kept := relighting.kept_pixels(block)).any():
                np.copyto(frame, block.measured, where=kept)
        return frames

    def _schedule(self) -> Iterator[float]:
        series: Iterator[float] = (4.0**step for step in count())
        tau, end = self._settings.tau, self._settings.final_time
        if self._settings.ends_at_steady_state:
            for time in series:
                yield time
                if all(relighting.settled for relighting in self.relightings):
                    break
            yield np.inf
            return
        if isinstance(tau, tuple):
            series, end = accumulate(chain(tau, repeat(tau[-1]))), end or sum(tau)
        elif isinstance(tau, int | float):
            series = (step * tau for step in count(1))
        end = end or _PAPER_FINAL_TIME
        for time in series:
            if time >= end * (1 - 1e-12):
                break
            yield float(time)
        yield float(end)


def _change(before: np.ndarray, after: np.ndarray) -> float:
    finite = np.isfinite(after)
    size = np.abs(after[finite]).max(initial=np.finfo(after.dtype).tiny)
    return float(np.abs(after[finite] - before[finite]).max(initial=0) / size)
