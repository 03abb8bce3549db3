"""Choose the times of the frames, and step several windows through them together."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, chain, count, repeat

import numpy as np

from ..settings import Settings
from .correction import Correction

_PAPER_FINAL_TIME = 1e5


def checked_times(times: Iterable[float], settings: Settings) -> list[float]:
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


def geometric() -> Iterator[float]:
    """Yield 1, 4, 16, and so on."""
    return (4.0**step for step in count())


def frames(
    corrections: Sequence[Correction],
    settings: Settings,
    times: Iterable[float] | None = None,
    *,
    series: Iterable[float] | None = None,
) -> Iterator[tuple[float, list[np.ndarray]]]:
    """Yield each time with the frame of each correction.

    Without `times`, they follow from the settings: steps of tau, or else `series`,
    by default 1, 4, 16, ..., and then the last time.
    """
    open_ended = times is None and settings.ends_at_steady_state
    if times is None:
        times = _schedule(
            settings, series or geometric(), lambda: all(c.settled for c in corrections)
        )
    previous: list[np.ndarray] = []
    for time in times:
        current = [correction.frame(time) for correction in corrections]
        yield time, current
        if settings.stop_tolerance is None or time == np.inf:
            continue
        if previous and max(map(_change, previous, current)) <= settings.stop_tolerance:
            if open_ended:
                yield np.inf, [correction.frame(np.inf) for correction in corrections]
            return
        previous = current


def last_frame(correction: Correction, settings: Settings) -> np.ndarray:
    """Return the frame that `frames` would end with."""
    if settings.ends_at_steady_state:
        return correction.frame(np.inf)
    return deque(frames([correction], settings), maxlen=1)[0][1][0]


def _schedule(
    settings: Settings, series: Iterable[float], settled: Callable[[], bool]
) -> Iterator[float]:
    if settings.ends_at_steady_state:
        for time in series:
            yield time
            if settled():
                break
        yield np.inf
        return
    end = settings.final_time
    if isinstance(settings.tau, tuple):
        series = accumulate(chain(settings.tau, repeat(settings.tau[-1])))
        end = end or sum(settings.tau)
    elif isinstance(settings.tau, int | float):
        series = (step * settings.tau for step in count(1))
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
