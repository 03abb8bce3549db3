"""Look over a window's gains: list them, and warn of what seems amiss."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..boundary.coverage import uncovered_share
from .report import RegionGain, place
from .scene import Scene

_LISTED = 8
_UNCOVERED = 0.15
_DIMMED = 0.8


def review(scene: Scene, gains: Sequence[np.ndarray]) -> None:
    """Add the regions' gains and any warnings to the scene's report."""
    regions, report, window = scene.regions, scene.report, scene.window
    rim = regions.nearest[regions.rim]
    labels, count = regions.labels.take(rim), len(regions.sizes)
    mean = np.mean([gain.take(rim) for gain in gains], axis=0)
    by_label = (np.bincount(labels, mean, count) + 1e-9) / (
        np.bincount(labels, minlength=count) + 1e-9
    )
    kept = scene.reference & (scene.settings.reference != "mean")

    order = 1 + np.argsort(-regions.sizes[1:], kind="stable")
    # Specks that a brush stroke happens to enclose are no regions to a user.
    relit = order[
        ~kept[order] & (regions.sizes[order] >= min(16, regions.sizes[1:].max()))
    ]
    report.relit_count = len(relit)
    kept_first = order[kept[order]][:1]
    for label in [*kept_first, *relit[:_LISTED]]:
        point = tuple((window.corner + regions.inner_point(label)).tolist())
        size = int(regions.sizes[label])
        report.regions.append(
            RegionGain(point, size, float(by_label[label]), bool(kept[label]))
        )

    has_light = np.any([c.positive.take(rim) > c.floor for c in scene.channels], axis=0)
    black = np.bincount(labels, has_light, count) < 0.02 * np.bincount(
        labels, None, count
    )
    if (clipped := (black & (by_label > 10))[relit[:_LISTED]]).any():
        point = report.regions[len(kept_first) + clipped.argmax()].point
        report.warnings.append(
            f"The region at {place(point)} is black along its edge, so its gain is not "
            "known. Check the dark level: what was clipped cannot be brought back."
        )

    share = uncovered_share(regions, [c.positive for c in scene.channels], by_label)
    if share > _UNCOVERED:
        report.warnings.append(
            f"The boundary is too thin for the penumbra: about {share:.0%} of the step "
            "in brightness lies outside it, and stays. Use a wider brush or width."
        )

    # A small bright spot is meant to be dimmed. The lit side of a large shadow is not.
    large = regions.sizes > 0.1 * prod(window.space)
    at_border = regions.on_border().any(axis=(1, 2)) & (
        regions.sizes > 0.01 * prod(window.space)
    )
    suspect = (by_label < _DIMMED) & (large | at_border)
    if scene.settings.reference == "largest" and suspect[relit[:_LISTED]].any():
        dimmed = report.regions[1 + suspect[relit[:_LISTED]].argmax()]
        report.better_reference = dimmed.point
        report.warnings.append(
            f"The largest region, at {place(report.regions[0].point)}, was kept, so a "
            f"brighter one went darker (gain {dimmed.gain:.2f}). If the kept region is "
            f"the shadow, make {place(dimmed.point)} the reference."
        )
