"""Score mosaics and stripes on untidy data, and count harm that gets no warning."""

import argparse
import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis import OsmosisWarning, level_mosaic, remove_stripes

from . import variations
from .scores import print_table


class Kind(NamedTuple):
    """A correction, with the trials for it."""

    correct: Callable[..., np.ndarray]
    make: Callable[[np.ndarray, Collection[str], int], variations.Trial]
    names: Sequence[str]


KINDS = {
    "Mosaics": Kind(level_mosaic, variations.mosaic, variations.OF_MOSAICS),
    "Stripes": Kind(remove_stripes, variations.striped, variations.OF_STRIPES),
}


class Score(NamedTuple):
    """The errors of one trial, and its warnings."""

    before: float
    after: float
    said: list[str]

    @property
    def is_worse(self) -> bool:
        """Whether the error grew by more than a twentieth, and by half a point."""
        return self.after > max(1.05 * self.before, self.before + 0.005)

    @property
    def is_good(self) -> bool:
        """Whether a third of the error went, or more."""
        return self.before > 0.01 and self.after < 2 / 3 * self.before


def scored(
    kind: Kind, specimen: np.ndarray, names: Collection[str], seed: int
) -> Score:
    """Run one trial."""
    trial = kind.make(specimen, names, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OsmosisWarning)
        result = kind.correct(trial.image, *trial.arguments, **trial.keywords)
    said = [str(it.message) for it in caught if it.category.__module__ != "builtins"]
    return Score(trial.error(trial.image), trial.error(result), said)


def drawn(kind: Kind, seed: int) -> list[str]:
    """Return two to four variations, at random."""
    rng, names = np.random.default_rng(seed), [*kind.names, *variations.OF_ANY_IMAGE]
    return rng.choice(names, rng.integers(2, 5), replace=False).tolist()


def _singly(
    kind: Kind, specimens: list[np.ndarray], first_seed: int
) -> list[list[str]]:
    rows = []
    for name in ["", *kind.names, *variations.OF_ANY_IMAGE]:
        pairs = enumerate(specimens, first_seed)
        scores = [scored(kind, it, [name], seed) for seed, it in pairs]
        errors = np.mean([it[:2] for it in scores], axis=0)
        warned = f"{sum(bool(it.said) for it in scores)} of {len(scores)}"
        rows.append(
            [name.capitalize() or "None", *(f"{it:.1%}" for it in errors), warned]
        )
    return rows


def _together(kind: Kind, specimens: list[np.ndarray], seeds: range) -> list[str]:
    scores = [
        scored(kind, specimens[it % len(specimens)], drawn(kind, it), it)
        for it in seeds
    ]
    silent = sum(it.is_worse and not it.said for it in scores)
    good = [it for it in scores if it.is_good]
    warned = sum(bool(it.said) for it in good)
    worse = sum(it.is_worse for it in scores)
    return [f"{worse} of {len(scores)}", str(silent), f"{warned} of {len(good)}"]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="more specimens")
    parser.add_argument("--trials", type=int, default=200)
    options, rows = parser.parse_args(), []
    sets = {
        name: [*variations.specimens(options.folder, held_out=held_out).values()]
        for name, held_out in (("in view", False), ("held out", True))
    }
    for title, kind in KINDS.items():
        print_table(
            [title, "Input", "Ours", "Warned"], _singly(kind, sets["in view"], 1000)
        )
        for start, (name, specimens) in enumerate(sets.items(), 5):
            seeds = range(1000 * start, 1000 * start + options.trials)
            rows.append([f"{title}, {name}", *_together(kind, specimens, seeds)])
    print_table(["", "Worse", "With no warning", "Good ones that warn"], rows)


if __name__ == "__main__":
    main()
