"""Linear algebra, with no notion of a shadow."""


class ConvergenceError(ArithmeticError):
    """A solver stopped before it reached its accuracy."""

    # Not a RuntimeError, which napari's generator workers swallow.
