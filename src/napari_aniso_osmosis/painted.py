"""Choose the kind of a painted shadow."""

from typing import Any

from .errors import InputError
from .hard.estimate import estimate_shadows
from .image.planes import Planes
from .light import Estimate
from .soft.estimate import estimate_soft


def estimate_painted(
    planes: Planes,
    *,
    orientation: Any = None,
    guide: Any = None,
    tell_energy: bool = False,
) -> Estimate:
    """Return the estimate of the kind that the settings name."""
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
