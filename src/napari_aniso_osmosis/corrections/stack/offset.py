"""Evidence for the camera's offset: it is the level that does not fade.

Between two planes, the specimen's contrast falls by the light's ratio whatever the
offset is. The mean falls by the same ratio only above the true offset.
"""

from collections.abc import Sequence

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Evidence, Offset
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread

from .ratios import Overlap, PlaneCells, overlap

_NONE = Offset(0, 0, 0)
_PAIRS, _APART = 16, 16  # pairs of planes, and the most planes between them
_FADED = 0.1  # in the log: a pair that differs less says nothing of the offset
_ALIKE = 0.02  # the standard error of a pair's ratio, if the specimen has not changed
_ROUNDS = 8  # of reweighting
_LEAST_ERROR = (
    0.005  # of the light: planes also differ in focus, which changes contrast
)
_FREEDOM = 8  # of the error's t distribution: fewer let the noise overrule it sooner


def fading_evidence(views: Sequence[PlaneCells]) -> list[Evidence]:
    """Return what a series of planes says of the offset, if it fades."""
    apart = min(_APART, len(views) // 2)
    starts = evenly_spread(range(len(views) - apart), _PAIRS)
    pairs = (overlap(views[at], views[at + apart], _NONE) for at in starts if apart)
    alike = [pair for pair in pairs if pair and pair[1].variance < _ALIKE**2]
    lines = [line for pair in alike if (line := _line(pair[0], np.exp(pair[1].log)))]
    faded = [line for line in lines if abs(np.log(line[0])) > _FADED]
    if len(faded) < 2:
        return []
    slope, earlier, later = np.transpose(faded)
    levels = (later - slope * earlier) / (1 - slope)
    weights = np.log(slope) ** 2
    level = np.quantile(levels, 0.5, weights=weights, method="inverted_cdf")
    spread = np.quantile(
        abs(levels - level), 0.68, weights=weights, method="inverted_cdf"
    )
    error = np.hypot(2 * spread / np.sqrt(len(faded)), _LEAST_ERROR * later.mean())

    def likelihood(offsets: np.ndarray) -> np.ndarray:
        misfit = ((offsets - level) / error) ** 2
        return -(_FREEDOM + 1) / 2 * np.log1p(misfit / _FREEDOM)

    return [likelihood]


def _line(pair: Overlap, slope: float) -> tuple[float, float, float] | None:
    """Fit the later cells against the earlier. Return the slope, and both means.

    Both planes err alike, so the slope is the ratio of their spreads: the reduced major
    axis. Cells off the line, such as those that truly brighten, are left out.
    """
    earlier, later = pair.earlier.astype(float), pair.later.astype(float)
    misfit = later - slope * earlier
    for _ in range(_ROUNDS):
        reach = 5 * np.median(abs(misfit)) + 1e-30
        weights = np.maximum(1 - (misfit / reach) ** 2, 0) ** 2
        means = [np.average(values, weights=weights) for values in (earlier, later)]
        powers = [
            np.average((values - mean) ** 2, weights=weights) - noise**2
            for values, mean, noise in zip(
                (earlier, later), means, pair.noise, strict=True
            )
        ]
        if min(np.subtract(powers, np.square(pair.noise))) <= 0:
            return None  # The planes show little but noise.
        slope = float(np.sqrt(powers[1] / powers[0]))
        misfit = later - means[1] - slope * (earlier - means[0])
    return slope, float(means[0]), float(means[1])
