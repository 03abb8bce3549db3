"""When a correction finds nothing, name another that would."""

from dataclasses import replace
from math import prod
from typing import Any

from napari_aniso_osmosis.core.errors import NothingFound
from napari_aniso_osmosis.core.experiment import Experiment
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import CORRECTIONS, correction_of

_LARGEST_PLANE, _MOST_PLANES = 2**24, 16  # that are tried: advice must not take long


def light_of(planes: Planes, **uses: Any) -> Light:
    """Return the light of one image alone, of the kind that its settings are for."""
    alone = replace(Experiment.of(planes.recording), as_planes=lambda _: planes)
    lights = correction_of(planes.settings).find(alone, **uses)
    ((_, light),) = lights.of([planes])
    return light.telling(lights.findings)


def found_nothing(light: Light) -> bool:
    """Whether a light changes nothing, because its fault was not seen."""
    findings = light.report.findings
    return not light.pieces and any(isinstance(own, NothingFound) for own in findings)


def with_advice(planes: Planes, light: Light) -> Light:
    """If a correction found nothing, make its message name another that would."""
    if not found_nothing(light) or not (advice := _advice(planes)):
        return light
    findings = list(light.report.findings)
    at = max(at for at, own in enumerate(findings) if isinstance(own, NothingFound))
    last = findings[at]
    findings[at] = type(last)(f"{last.text} {advice}", **last.facts)
    return replace(light, report=Report(findings))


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
    for other in sorted(CORRECTIONS.values(), key=lambda kind: kind.order):
        if not other.sign or other is correction_of(planes.settings):
            continue
        settings = Settings.of(
            other.settings,
            channel_axis=-3,
            alpha=False,
            dark_level="auto",
            no_data=no_data,
        )
        try:
            light = light_of(Planes(image, settings))
        except (ValueError, MemoryError):  # It does not take such an image.
            continue
        if other.is_clear(light):
            return f"{other.sign}, so try {{{other.call}}}."
    return ""
