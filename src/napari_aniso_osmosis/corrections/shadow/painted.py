"""Choose the kind of a painted shadow."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.numerics.arrays import is_lazy

from .edges.findings import FoundSoftArea
from .edges.regions import find_shadows
from .hard.estimate import estimate_shadows
from .soft.estimate import estimate_soft


def estimate_painted(
    planes: Planes,
    *,
    orientation: Any = None,
    guide: Any = None,
    tell_energy: bool = False,
) -> Light:
    """Return the estimate of the kind that the settings name."""
    if planes.mask is None and planes.settings.kind.clicks:
        report = _mask_from_clicks(planes)
        estimate = estimate_painted(planes, orientation=orientation, guide=guide)
        return replace(estimate, report=Report.joined([report, estimate.report]))
    if not planes.settings.kind.is_soft:
        return estimate_shadows(
            planes, orientation=orientation, guide=guide, tell_energy=tell_energy
        )
    if guide is not None or orientation is not None:
        raise InputError(
            "A soft shadow takes no guide and no orientation. Leave them out, or "
            "change {mask_kind}."
        )
    return estimate_soft(planes)


def _mask_from_clicks(planes: Planes) -> Report:
    """Give the planes the regions under their clicks as a mask, with its meaning."""
    shadow = planes.settings.kind
    found = find_shadows(planes, np.array(shadow.clicks), np.array(shadow.lit or []))
    if not found.patches:
        raise ValueError(str(found.report.findings[0]))
    planes.mask = planes.companion(found.mask(lazy=is_lazy(planes.image)), "mask")
    planes.settings = planes.settings.updated(
        mask_kind="soft" if found.is_soft else "regions"
    )
    messages = found.report.findings
    return Report(
        [
            finding
            for finding in messages
            if not (found.is_soft and isinstance(finding, FoundSoftArea))
        ]
    )
