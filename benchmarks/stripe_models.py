"""Count how often stripes are found, and rightly taken as multiplied or as added."""

import argparse
import logging
import warnings
from collections.abc import Callable
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis import OsmosisWarning, remove_stripes
from napari_aniso_osmosis.samples.simulation import stripe_light

from . import frames, variations
from .scores import print_table

SIDES = 128, 192, 256, 384
Pattern = Callable[[int, np.random.Generator], np.ndarray]


def _shadows(**how: Any) -> Pattern:
    return lambda side, rng: stripe_light((side, side), rng, **how)


def _banding(side: int, rng: np.random.Generator) -> np.ndarray:
    profile = ndimage.gaussian_filter1d(rng.normal(size=side), rng.uniform(1, 3))
    return profile / profile.std()


def _drifting(side: int, rng: np.random.Generator) -> np.ndarray:
    lines = ndimage.gaussian_filter1d(rng.normal(size=(side, side)), side / 5, axis=0)
    return lines / lines.std()


GAINS: dict[str, Pattern] = {
    "shadows": _shadows(),
    "dense shadows": _shadows(apart=4, widths=(1, 3)),
    "wide shadows": _shadows(apart=25, widths=(4, 9)),
    "few shadows": _shadows(apart=35),
    "dark columns": lambda side, rng: np.where(rng.random(side) < 0.1, 0.7, 1),
    "curtains": _shadows(bright=0.5),
    "uneven columns": lambda side, rng: rng.lognormal(0, 0.08, side),
}
ADDITIONS: dict[str, Pattern] = {
    "line noise": lambda side, rng: rng.normal(size=side),
    "banding": _banding,
    "ripple": lambda side, rng: np.sin(np.arange(side) / rng.uniform(1, 3)),
    "drifting lines": _drifting,
    "bright lines": lambda side, rng: 3.0 * (rng.random(side) < 0.1),
}


def striped(specimen: np.ndarray, name: str, seed: int) -> variations.Trial:
    """Record a crop of any size, with a gain or an addition. Any other is clean."""
    rng = np.random.default_rng(seed)
    side, step = rng.choice(SIDES), rng.integers(1, 3)
    y, x = rng.integers(variations.SIDE // step - side + 1, size=2)
    crop = specimen[::step, ::step][y : y + side, x : x + side]
    photons = rng.choice([60, 300, 1500])
    crop = crop * photons / crop.mean()
    gain = GAINS[name](side, rng) if name in GAINS else 1
    added = ADDITIONS[name](side, rng) if name in ADDITIONS else 0
    record = frames.record(crop * gain, rng).astype(np.float32)
    image = record + np.float32(rng.uniform(0.08, 0.25) * np.median(crop) * added)
    truth = (record - variations.OFFSET) / gain
    # Half of the users know their camera's offset.
    keywords = {"dark_level": variations.OFFSET} if rng.random() < 0.5 else {}
    return variations.Trial(image, truth, np.ones(truth.shape, bool), keywords=keywords)


class Outcome(NamedTuple):
    """The model of the first stripes that were removed, if any, and what came of it."""

    model: str | None
    before: float
    after: float
    warned: list[str]


def outcome(trial: variations.Trial, **keywords: Any) -> Outcome:
    """Correct one trial."""
    log, notes = logging.getLogger("napari_aniso_osmosis"), BufferingHandler(100)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", OsmosisWarning)
            result = remove_stripes(trial.image, **trial.keywords, **keywords)
    finally:
        log.removeHandler(notes)
        log.setLevel(level)
    said = [it.getMessage() for it in notes.buffer]
    model = None
    if removed := [it for it in said if "Removed" in it]:
        model = "additive" if "added" in removed[0] else "multiplicative"
    warned = [str(it.message) for it in caught]
    return Outcome(model, trial.error(trial.image), trial.error(result), warned)


def _row(specimens: list[np.ndarray], name: str, seeds: range) -> list[str]:
    found = [outcome(striped(specimens[it % len(specimens)], name, it)) for it in seeds]
    models = [it.model for it in found]
    counts = [models.count(it) for it in ("multiplicative", "additive", None)]
    errors = np.mean([(it.before, it.after) for it in found], axis=0)
    return [name.capitalize(), *map(str, counts), *(f"{it:.1%}" for it in errors)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="more specimens")
    parser.add_argument("--trials", type=int, default=42, help="for each row")
    parser.add_argument("--held-out", action="store_true", help="other specimens")
    options = parser.parse_args()
    specimens = variations.specimens(options.folder, held_out=options.held_out)
    rows = [
        _row([*specimens.values()], name, range(1000 * at, 1000 * at + options.trials))
        for at, name in enumerate([*GAINS, *ADDITIONS, "clean"], 20)
    ]
    print_table(["Stripes", "Divided", "Subtracted", "Left", "Input", "Ours"], rows)


if __name__ == "__main__":
    main()
