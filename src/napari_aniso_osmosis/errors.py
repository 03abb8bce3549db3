"""The errors and warnings that callers can catch by type, and their messages."""

import logging


class ConvergenceError(ArithmeticError):
    """A solver stopped before it reached its accuracy."""

    # Not a RuntimeError, which napari's generator workers swallow.


class OsmosisWarning(UserWarning):
    """The mask was repaired, or the result may not be what was meant."""


def explain(error: Exception) -> str:
    """Return the message to show for an error. The log gets an unforeseen one whole."""
    foreseen = ValueError, TypeError, MemoryError, OSError, ConvergenceError
    if isinstance(error, foreseen) and str(error):
        return str(error)
    logging.getLogger("napari_aniso_osmosis").debug("A run failed.", exc_info=error)
    return f"The run failed unexpectedly, and no input was changed: {error!r}"
