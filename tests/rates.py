"""Claims about noisy images hold for most seeds, and so are tested on a range."""

import inspect
from functools import wraps

import pytest

from napari_aniso_osmosis import OsmosisWarning


def passes(least, *, of):
    """Run a test with each `seed` in `range(of)`, until `least` of them have passed.

    A seed may miss an assertion or a warning. Any other error fails the test at once.
    """

    def decorate(test):
        @wraps(test)
        def repeated(**arguments):
            misses = {}
            for seed in range(of):
                try:
                    test(seed=seed, **arguments)
                except (AssertionError, OsmosisWarning, pytest.fail.Exception) as miss:
                    misses[seed] = miss
                if seed + 1 - len(misses) >= least:
                    return
            reasons = "\n".join(f"seed {seed}: {miss}" for seed, miss in misses.items())
            pytest.fail(f"Fewer than {least} of {of} seeds passed.\n{reasons}")

        # Or pytest would look for a fixture named seed.
        parameters = dict(inspect.signature(test).parameters)
        del parameters["seed"]
        repeated.__signature__ = inspect.Signature(list(parameters.values()))
        return repeated

    return decorate
