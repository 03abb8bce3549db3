"""Flatten an experiment's frames, with a known field or with one that they share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_aniso_osmosis.core.errors import Message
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
from ..shading.given import Given, References
from ..shading.matching import are_names, channel_order
from ..shading.placed.estimate import PlacedTiles, corners_of_scan


class _Pool(NamedTuple):
    """Frames that may share a light. Channels with no names go by their number."""

    acquisition: str
    size: tuple[int, ...]
    unnamed_channels: int

    @classmethod
    def of(cls, planes: Planes) -> "_Pool":
        recording, colours = planes.recording, planes.layout.colours
        named = are_names(recording.channels[:colours])
        return cls(recording.acquisition, planes.layout.space, 0 if named else colours)

    def heading(self) -> Message:
        """Return what to say ahead of its findings, if there are several."""
        which = f"frames of {' x '.join(map(str, self.size))} pixels"
        which += " with unnamed channels" * (self.unnamed_channels > 1)
        which += f" in acquisition {self.acquisition}" * bool(self.acquisition)
        return Message("The {which} have a field of their own.", which=which)


class FlatLights(Lights):
    """One field for each channel. If none is known, the frames are pooled for it.

    Each acquisition and each size has its own. `field` is that of the most frames.
    """

    def __init__(
        self, experiment: Experiment, field: FlatField | References | None = None
    ) -> None:
        super().__init__(self._light)
        self._given = given = field and Given(field, experiment, self.tell)
        if given and given.has_flat:
            self.field = given.field
            return
        self._found = _pooled_fields(
            given.without_dark(experiment) if given else experiment
        )
        if given:
            self._found = {
                pool: found._replace(field=given.with_dark(found.field))
                for pool, found in self._found.items()
            }
        self._first = next(iter(self._found.values()), None)
        self.field = self._first and self._first.field
        for pool, found in self._found.items():
            self.findings += [pool.heading()] * (len(self._found) > 1)
            self.findings += [] if found.is_even else found.findings

    def _light(self, planes: Planes) -> Light:
        names = planes.recording.channels
        if (given := self._given) and given.has_flat:
            return estimate_known(planes, given.for_frames(planes), names)
        if given:
            given.dark_of(planes)  # It refuses an image that the dark does not fit.
        found = self._first if self.shares_field else self._found.get(_Pool.of(planes))
        found = found or own_field(planes)  # An image that was not pooled says why.
        light = estimate_known(planes, found.field, names)
        if found.is_even:  # Each image says so, and what else may fit it.
            return Light.even(*found.findings)
        return replace(light, report=Report())


def own_field(planes: Planes) -> EstimatedField:
    """Estimate the field from the planes of one image."""
    sample = Sample()
    sample.add(planes, planes.recording.channels)
    return find_field(sample, planes.settings.kind.dust, planes.layout)


def _pooled_fields(experiment: Experiment) -> dict[_Pool, EstimatedField]:
    """Estimate a field from the frames of each pool. The largest comes first."""
    samples: dict[_Pool, Sample] = defaultdict(Sample)
    firsts: dict[_Pool, Planes] = {}
    # Of the first source with positions: the tiles, for each set of channels.
    scans: dict[_Pool, dict[tuple[str, ...], list[Planes]]] = defaultdict(dict)
    scanned: dict[_Pool, int] = {}
    for source, planes in experiment.survey():
        pool, recording = _Pool.of(planes), planes.recording
        with passing_over_failure():
            images = len(experiment.sampled or experiment.sources) * recording.among
            samples[pool].add(planes, recording.channels, images)
            firsts.setdefault(pool, planes)
            if (
                recording.corner is not None
                and scanned.setdefault(pool, source) == source
            ):
                scans[pool].setdefault((*recording.channels,), []).append(planes)
    return {
        pool: _field_of(samples.pop(pool), firsts[pool], scans[pool].values())
        for pool in sorted(firsts, key=lambda pool: -samples[pool].planes)
    }


def _field_of(
    sample: Sample, first: Planes, scans: Iterable[Sequence[Planes]]
) -> EstimatedField:
    # The field of bare arrays has their axes, so that it can be used on more of them.
    is_bare = not first.recording.axes and len(sample.channels) == first.layout.colours
    found = find_field(
        sample, first.settings.kind.dust, first.layout if is_bare else None
    )
    for tiles in scans:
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
