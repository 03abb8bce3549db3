"""Flatten an image's frames, with a known field or with their own."""

from collections.abc import Sequence
from dataclasses import replace

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate, Untouched
from napari_aniso_osmosis.core.report import Report

from ..shading.apply import FOOTPRINT, estimate_known
from ..shading.field import FlatField
from ..shading.frames.estimate import EstimatedField, find_field
from ..shading.frames.sample import Sample


def own_field(planes: Planes) -> EstimatedField:
    """Estimate the field from the planes of one image."""
    sample = Sample()
    sample.add(planes)
    return find_field(sample, planes.settings.kind.dust, planes.layout)


def estimate_flattening(
    planes: Planes,
    field: FlatField | EstimatedField | None = None,
    channels: Sequence[str] = (),
) -> Estimate:
    """Return the windows to flatten. With no `field`, the image's own is estimated."""
    if isinstance(field, FlatField):
        return estimate_known(planes, field, channels)
    found = field or own_field(planes)
    estimate = estimate_known(planes, found.field, channels)
    if found.is_even:
        estimate = Estimate([], Untouched, FOOTPRINT)
    return replace(estimate, report=Report(list(found.findings)))
