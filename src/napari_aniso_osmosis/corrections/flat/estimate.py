"""Flatten an experiment's frames, with a known field or with one that they share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from napari_aniso_osmosis.core.experiment import (
    Experiment,
    Lights,
    passing_over_failure,
)
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.report import Report

from ..shading.apply import estimate_known
from ..shading.field import FlatField
from ..shading.frames.estimate import EstimatedField, find_field
from ..shading.frames.sample import Sample
from ..shading.matching import channel_order
from ..shading.placed.estimate import PlacedTiles, corners_of_scan

_Size = tuple[int, ...]


class FlatLights(Lights):
    """One field for each channel. If none is known, all frames are pooled for it."""

    def __init__(self, experiment: Experiment, field: FlatField | None = None) -> None:
        super().__init__(self._light)
        self._found = None if field else _pooled_field(experiment)
        self.field = self._found.field if self._found else field
        if self._found and not self._found.is_even:
            self.findings = self._found.findings

    def _light(self, planes: Planes) -> Light:
        # With no field, no image could be used. Each then says why.
        found = self._found if self.field else own_field(planes)
        field = found.field if found else self.field
        light = estimate_known(planes, field, planes.recording.channels)
        if found and found.is_even:  # Each image says so, and what else may fit it.
            return Light.even(*found.findings)
        return replace(light, report=Report()) if found else light


def own_field(planes: Planes) -> EstimatedField:
    """Estimate the field from the planes of one image."""
    sample = Sample()
    sample.add(planes)
    return find_field(sample, planes.settings.kind.dust, planes.layout)


def _pooled_field(experiment: Experiment) -> EstimatedField | None:
    """Estimate one field from all frames of the commonest size."""
    samples: dict[_Size, Sample] = defaultdict(Sample)
    firsts: dict[_Size, Planes] = {}
    # Of the first source with positions: the tiles, for each set of channels.
    scans: dict[_Size, dict[tuple[str, ...], list[Planes]]] = defaultdict(dict)
    scanned: dict[_Size, int] = {}
    for source, planes in experiment.survey():
        size, recording = planes.layout.space, planes.recording
        with passing_over_failure():
            images = len(experiment.sources) * recording.among
            samples[size].add(planes, recording.channels, images)
            firsts.setdefault(size, planes)
            if (
                recording.corner is not None
                and scanned.setdefault(size, source) == source
            ):
                scans[size].setdefault((*recording.channels,), []).append(planes)
    if not firsts:
        return None
    size = max(firsts, key=lambda size: samples[size].planes)
    first, sample = firsts[size], samples[size]
    # The field of bare arrays has their axes, so that it can be used on more of them.
    is_bare = not first.recording.axes and len(sample.channels) == first.layout.colours
    found = find_field(
        sample, first.settings.kind.dust, first.layout if is_bare else None
    )
    for tiles in scans[size].values():
        found = _mended(found, tiles)
    return found


def _mended(found: EstimatedField, tiles: Sequence[Planes]) -> EstimatedField:
    """Improve the field of some channels by a scan's overlaps, if they agree."""
    if (corners := corners_of_scan(tiles)) is None:
        return found
    field, names = found.field, tiles[0].recording.channels
    if not (better := PlacedTiles(tiles, corners, found, names).flat_field_alone()):
        return found
    order = channel_order(field, tiles[0].layout, names)
    field.by_channel()[0][order] = better.field.by_channel()[0]
    return EstimatedField(field, better.findings)
