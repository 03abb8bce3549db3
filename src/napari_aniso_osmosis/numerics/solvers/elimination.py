"""Factorise a symmetric matrix with SuperLU, in a way that can be cancelled.

SuperLU cannot be interrupted, so a large matrix goes to a process that can be killed.
"""

import pickle
import subprocess
import weakref
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..processes import start_python
from ..threads import checkpoint
from . import superlu

_MOST_IN_PROCESS = 10_000  # nodes, which take well under a second even in a volume


def factorise(matrix: sparse.csc_array) -> Any:
    """Return factors with a method `solve`. A singular matrix is a `RuntimeError`."""
    if matrix.shape[0] > _MOST_IN_PROCESS:
        with suppress(OSError):  # Where no process can start, a late stop will do.
            return _RemoteFactors(matrix)
    return superlu.factorise(matrix)


class _RemoteFactors:
    """Factors that a process holds for as long as this object lives."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        self._process = start_python(Path(superlu.__file__).read_text("utf-8"))
        self._end = weakref.finalize(self, _end, self._process)
        self._ask(matrix)

    def solve(self, source: np.ndarray) -> np.ndarray:
        return self._ask(source)

    def _ask(self, question: Any) -> Any:
        with ThreadPoolExecutor(1) as pool:
            try:
                asked = pool.submit(_exchange, self._process, question)
                while not wait([asked], timeout=0.05).done:
                    checkpoint()
                if isinstance(answer := asked.result(), Exception):
                    raise answer
            except BaseException:
                self._end()
                raise
        return answer


def _exchange(process: subprocess.Popen[bytes], question: Any) -> Any:
    assert process.stdin
    assert process.stdout
    try:
        pickle.dump(question, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return MemoryError(
            "The direct solver was ended, most likely for want of memory. Use the "
            "default preset, or a smaller part of the image."
        )


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # Leaving closes the pipes, and waits.
        pass
