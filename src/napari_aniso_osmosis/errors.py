"""The errors and warnings that callers can catch by type."""


class ConvergenceError(ArithmeticError):
    """A solver stopped before it reached its accuracy."""

    # Not a RuntimeError, which napari's generator workers swallow.


class OsmosisWarning(UserWarning):
    """The mask was repaired, or the result may not be what was meant."""
