"""All kinds of correction, and which of those that need no paint fits an image."""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

from napari_aniso_osmosis.core.errors import NothingFound
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import (
    Fading,
    Flattening,
    Section,
    Settings,
    Shadow,
    Striping,
    Tiling,
)
from napari_aniso_osmosis.corrections.flat.flatten import estimate_flattening
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.corrections.shadow.painted import estimate_painted
from napari_aniso_osmosis.corrections.stack.estimate import estimate_stack
from napari_aniso_osmosis.corrections.stripes.estimate import estimate_stripes

_LARGEST_PLANE, _MOST_PLANES = 2**24, 16  # that are tried: advice must not take long
_FADES = 1.1  # the ratio of gains from which a stack is said to fade

# The first that fits is named. Tiles come before stripes, which their seams resemble.
_ADVICE: list[tuple[type[Section], Callable[[Planes], Estimate], str]] = [
    (
        Tiling,
        lambda planes: Mosaic(planes).estimate(),
        "It looks like a stitched mosaic, so try {level_mosaic}.",
    ),
    (
        Flattening,
        estimate_flattening,
        "It has a vignette or dust, so try {flatten_field}.",
    ),
    (Striping, estimate_stripes, "It has stripes, so try {remove_stripes}."),
    (Fading, estimate_stack, "Its planes differ in brightness, so try {level_stack}."),
]


def estimate_any(
    planes: Planes, field: FlatField | None = None, guide: Any = None
) -> Estimate:
    """Return the estimate of the kind that the settings are for."""
    match planes.settings.kind:
        case Shadow():
            return estimate_painted(planes, guide=guide)
        case Flattening():
            estimate = estimate_flattening(planes, field)
        case Tiling():
            estimate = Mosaic(planes, field).estimate()
        case Striping():
            estimate = estimate_stripes(planes)
        case _:
            estimate = estimate_stack(planes)
    return with_advice(planes, estimate)


def with_advice(planes: Planes, estimate: Estimate) -> Estimate:
    """If a correction found nothing, make its message name another that would."""
    findings = list(estimate.report.findings)
    empty = [
        at for at, finding in enumerate(findings) if isinstance(finding, NothingFound)
    ]
    if estimate.pieces or not empty or not (advice := _advice(planes)):
        return estimate
    last = findings[empty[-1]]
    findings[empty[-1]] = type(last)(f"{last.text} {advice}", **last.facts)
    return replace(estimate, report=Report(findings))


def _advice(planes: Planes) -> str:
    layout = planes.layout
    if len(layout.space) != 2 or prod(layout.space) > _LARGEST_PLANE:
        return ""
    # A few planes along the longest axis of the stack, from the middle of the others.
    cut: list[Any] = [length // 2 for length in layout.stack]
    if cut:
        longest = layout.stack.index(max(layout.stack))
        cut[longest] = slice(None, None, -(-max(layout.stack) // _MOST_PLANES))
    image = planes.image[*cut, : layout.colours]
    no_data = planes.settings.camera.no_data
    for kind, estimate, advice in _ADVICE:
        if isinstance(planes.settings.kind, kind):
            continue
        settings = Settings.of(
            kind, channel_axis=-3, alpha=False, dark_level="auto", no_data=no_data
        )
        try:
            found = estimate(Planes(image, settings))
        except (ValueError, MemoryError):  # It does not take such an image.
            continue
        gains = [gain.gain for gain in found.report.gains] or [1]
        if found.pieces and (kind is not Fading or max(gains) > _FADES * min(gains)):
            return advice
    return ""
