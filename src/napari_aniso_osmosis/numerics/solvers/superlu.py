"""SuperLU, as a function and as a program. It imports nothing of the package.

The program reads a pickled matrix and then sources, and answers each.
"""

import os
import pickle
import sys
from queue import SimpleQueue
from threading import Thread
from typing import Any

from scipy.sparse.linalg import splu


def factorise(matrix: Any) -> Any:
    """Return the factors of a symmetric matrix that needs no pivoting."""
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)


def _listen(questions: SimpleQueue[Any]) -> None:
    try:
        while True:
            questions.put(pickle.load(sys.stdin.buffer))
    finally:  # The caller is gone, perhaps in the middle of the elimination.
        os._exit(0)


def _serve() -> None:
    # SuperLU prints its complaints, which must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    questions: SimpleQueue[Any] = SimpleQueue()
    Thread(target=_listen, args=[questions], daemon=True).start()
    factors = None
    while True:
        answer = None
        try:
            if factors is None:
                factors = factorise(questions.get())
            else:
                answer = factors.solve(questions.get())
        except Exception as error:
            answer = error
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
