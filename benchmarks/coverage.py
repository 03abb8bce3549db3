"""Test whether the stated uncertainties hold the true errors, for docs/quality.md."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis import OsmosisWarning, estimate_flat_field
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.pipeline.chain import Step, runs_on

from .frames import crops, held_out_specimens, specimens
from .mosaics import stitched
from .scores import print_table

SIDE = 256


@dataclass(frozen=True)
class Condition:
    """How an experiment is recorded. The camera's offset is left to be found."""

    frames: int = 32
    counts: float = 1500  # at the 99.5th percentile
    dark_share: float = 0  # of the specimen, which is cut to 2 photons
    clipped: float = 0  # the share of the pixels
    drift: float | None = None  # pixels a step, if the frames are one view
    offset: float = 400
    vignette: float = 1  # times the usual strength
    gain: float = 1  # counts for each electron
    read_noise: float = 1.5  # electrons
    smoothing: float = 0  # pixels, as by a denoiser
    brightness: float = 0  # the spread of the frames' log brightness
    responding: float = 0  # the share of a stack's specimen that triples halfway


CONDITIONS = {
    "plain": Condition(),
    "few": Condition(frames=6),
    "dark background": Condition(dark_share=0.85),
    "dim": Condition(counts=40),
    "clipped": Condition(clipped=0.1),
    "drifting": Condition(drift=10),
    "negative offset": Condition(offset=-300),
    "even": Condition(vignette=0),
}
FURTHER_CONDITIONS = {
    "mild vignette": Condition(vignette=0.3),
    "noisy camera": Condition(counts=300, dark_share=0.5, gain=0.4, read_noise=8),
    "denoised": Condition(smoothing=1),
    "no offset": Condition(offset=0, counts=200),
    "unequal wells": Condition(brightness=0.5, dark_share=0.5),
    "slow drift": Condition(drift=2),
    "even and drifting": Condition(drift=6, vignette=0),
    "even and dark": Condition(dark_share=0.85, vignette=0, frames=12),
}
STACK_CONDITIONS = CONDITIONS | {
    "a third responds": Condition(responding=0.33),
    "half responds": Condition(responding=0.45, dark_share=0.5),
    "noisy camera": FURTHER_CONDITIONS["noisy camera"],
    "denoised": FURTHER_CONDITIONS["denoised"],
}
# A mosaic does not drift, and "few" gives it 3 x 3 tiles in place of 6 x 6.
MOSAIC_CONDITIONS = {
    name: it for name, it in CONDITIONS.items() if it.drift is None
} | {"noisy camera": FURTHER_CONDITIONS["noisy camera"]}


class Outcome(NamedTuple):
    """The errors of one experiment, in the log."""

    before: float
    error: float
    stated: float  # the standard error
    warned: bool


def exposed(specimen: np.ndarray, condition: Condition) -> np.ndarray:
    """Return a specimen's photons under an even light."""
    floor = 0
    if condition.dark_share:
        specimen = (specimen - np.quantile(specimen, condition.dark_share)).clip(0)
        floor = 2
    return floor + specimen * condition.counts / np.quantile(specimen, 0.995)


def scenes(
    specimen: np.ndarray, condition: Condition, rng: np.random.Generator
) -> np.ndarray:
    """Return the photons of each frame under an even light."""
    specimen = exposed(specimen, condition)
    if condition.drift is None:
        views = crops(specimen, condition.frames, rng, SIDE)
    else:
        angle = rng.uniform(0, np.pi / 2)
        step = condition.drift * np.array([np.sin(angle), np.cos(angle)])
        corners = np.rint(np.outer(range(condition.frames), step)).astype(int)
        corners += rng.integers(np.subtract(specimen.shape, SIDE - 1) - corners[-1])
        views = np.array([specimen[y : y + SIDE, x : x + SIDE] for y, x in corners])
    return views * rng.lognormal(0, condition.brightness, (len(views), 1, 1))


def recorded(
    photons: np.ndarray, condition: Condition, rng: np.random.Generator
) -> np.ndarray:
    """Return what the condition's camera makes of some photons."""
    noise = rng.normal(0, condition.read_noise, photons.shape)
    counts = condition.offset + condition.gain * (rng.poisson(photons) + noise)
    counts = ndimage.gaussian_filter(counts, condition.smoothing, axes=(-2, -1))
    counts = np.rint(counts.clip(None, np.quantile(counts, 1 - condition.clipped)))
    if condition.offset < 0:
        return counts.clip(None, 2**15 - 1).astype(np.int16)
    return counts.clip(0, 2**16 - 1).astype(np.uint16)


def vignetted(
    specimen: np.ndarray, condition: Condition, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return recorded frames, and the light that they share."""
    rng = np.random.default_rng(seed)
    places = 2 * (np.indices((SIDE, SIDE)) + 0.5) / SIDE - 1
    radius_squared = ((places - rng.uniform(-0.2, 0.2, (2, 1, 1))) ** 2).sum(axis=0)
    light = (1 + condition.vignette * rng.uniform(0.08, 0.25) * radius_squared) ** -2
    return recorded(scenes(specimen, condition, rng) * light, condition, rng), light


def watched(call: Callable[[], Any]) -> tuple[Any, bool]:
    """Return a call's result, and whether it gave any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, any(issubclass(it.category, OsmosisWarning) for it in caught)


def flat_outcome(specimen: np.ndarray, condition: Condition, seed: int) -> Outcome:
    """Estimate a flat field, and compare it with the true light."""
    frames, light = vignetted(specimen, condition, seed)
    field, warned = watched(lambda: estimate_flat_field(frames))
    error = np.log(field.flat / light).std()
    return Outcome(np.log(light).std(), error, field.uncertainty[0], warned)


def stack_outcome(specimen: np.ndarray, condition: Condition, seed: int) -> Outcome:
    """Level one view that drifts by a pixel a step, fades to 40% and flickers by 4%."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, condition.frames)
    logs = np.log(0.4 + 0.6 * np.exp(-3 * times)) + rng.normal(0, 0.04, len(times))
    logs = condition.vignette * (logs - logs[0])
    patches = ndimage.gaussian_filter(rng.normal(size=specimen.shape), 12)
    rise = 1 + 2 * (patches > np.quantile(patches, 1 - condition.responding))
    moving = replace(condition, drift=condition.drift or 1)
    views, rises = (
        scenes(it, replace(moving, **changes), np.random.default_rng(seed))
        for it, changes in ((specimen, {}), (rise, {"dark_share": 0}))
    )
    views[times > 0.5] *= rises[times > 0.5] / rises.min()
    photons = views * np.exp(logs)[:, None, None]
    planes = recorded(photons, replace(condition, clipped=0), rng)
    if condition.clipped:  # The share is that of the first plane.
        planes = planes.clip(None, int(np.quantile(planes[0], 1 - condition.clipped)))
    table, warned = _gains("stack", planes)
    found, errors = np.zeros((2, len(logs)))
    if len(table["gain"]):
        found[table["plane-0"]], errors[table["plane-0"]] = _logs(table)
    return Outcome(_rms(logs), _rms(found + logs), _rms(errors), warned)


def mosaic_outcome(specimen: np.ndarray, condition: Condition, seed: int) -> Outcome:
    """Level vignetted tiles whose gains are spread by 10%. One gain is fitted."""
    rng, truth = np.random.default_rng(seed), exposed(specimen, condition)[:768, :768]
    grid = (3, 3) if condition.frames < 8 else (6, 6)
    strength = {
        "vignette": 0.2 * condition.vignette,
        "spread": 0.1 * condition.vignette,
    }
    light, labels = stitched(np.ones(truth.shape), rng, grid, **strength)
    logs = ndimage.mean(np.log(light), labels, np.arange(1, labels.max() + 1))
    table, warned = _gains("mosaic", recorded(truth * light, condition, rng))
    if not len(table["gain"]):
        return Outcome(logs.std(), logs.std(), np.nan, warned)
    found, errors = _logs(table)
    own = logs[labels[table["point-0"], table["point-1"]] - 1]
    return Outcome(logs.std(), np.std(found + own), _rms(errors), warned)


def _gains(kind: str, image: np.ndarray) -> tuple[dict[str, np.ndarray], bool]:
    settings = Settings.of(CORRECTIONS[kind].settings, dark_level="auto")
    return watched(
        lambda: runs_on(image, Step.of(settings), measuring=True)[-1].measure()
    )


def _logs(table: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains' logs, and the standard errors behind their intervals."""
    return np.log(table["gain"]), np.log(table["gain_high"] / table["gain_low"]) / 4


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def summary(outcomes: list[Outcome]) -> list[str]:
    """Return the cells under `HEAD`. An error under 1% always counts as covered.

    A mosaic in which no tiles were found states nothing, and says so. It counts for
    the mean error only.
    """
    before, error, stated, warned = np.transpose(outcomes)
    good, covered = error < 0.03, error < np.maximum(2 * stated, 0.01)
    return [
        f"{covered.sum()} of {np.isfinite(stated).sum()}",
        f"{np.sum((error > 0.05) & (warned == 0))}",
        f"{before.mean():.1%}",
        f"{error.mean():.1%}",
        f"{np.nanmedian(stated):.1%}",
        f"{warned[good].sum():.0f} of {good.sum()}",
    ]


HEAD = (
    "Covered", "Over 5% wrong, with no warning", "Input", "Mean error",
    "Median stated error", "Good results that warn",
)  # fmt: skip


GROUPS = {
    "Flat field": (flat_outcome, CONDITIONS),
    "Further conditions": (flat_outcome, FURTHER_CONDITIONS),
    "Stack": (stack_outcome, STACK_CONDITIONS),
    "Mosaic": (mosaic_outcome, MOSAIC_CONDITIONS),
}


def _rows(sets: dict[str, dict[str, np.ndarray]], first: int) -> Iterator[list[str]]:
    for group, (outcome, conditions) in GROUPS.items():
        for name, found in sets.items():
            cases = enumerate(product(found.values(), conditions.values()), first)
            outcomes = [outcome(*case, seed) for seed, case in cases]
            yield [f"{group}, {name}", *summary(outcomes)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    folder = options.folder
    sets = {"in view": specimens(folder), "held out": held_out_specimens(folder)}
    print_table(["", *HEAD], _rows(sets, options.first_seed))
