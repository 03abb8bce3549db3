"""Run corrections on an experiment, one after another. Every way in comes here.

Each step looks at the experiment without the lights of the steps before it, and takes
over the camera's offset from them. An image in memory is corrected step by step. Of a
lazy one, the steps share the chunks that they read, as far as those fit in memory. Its
result then reads each chunk once, and takes all lights out together.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.correction import Correction, Rehearsal
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.experiment import Experiment, Lights, Source
from napari_aniso_osmosis.core.image.canvas import Canvas, require_room
from napari_aniso_osmosis.core.image.planes import Planes, unmasked
from napari_aniso_osmosis.core.image.recording import Recording, axes_of_own_light
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import correction_of
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, as_array, is_lazy
from napari_aniso_osmosis.numerics.kept import Kept, remembering

from .advice import found_nothing, light_of, with_advice
from .run import Earlier, Run

_KEPT_BYTES = 2**29  # of a lazy source's chunks, for the steps that look at it next
_MOST_ADVICE = 8  # images of a step for which other corrections are tried


@dataclass(frozen=True)
class Step:
    """A correction as it was asked for.

    Attributes
    ----------
    as_planes : callable
        Lays a recording out, with its settings and its mask.
    uses : dict
        What else the correction takes, such as a known `field`.
    """

    correction: Correction
    as_planes: Callable[[Recording], Planes]
    uses: Mapping[str, Any] = field(default_factory=dict)

    @property
    def pools(self) -> bool:
        """Whether it estimates a flat field from all images together."""
        given = self.uses.get("field")
        has_flat = given is not None and getattr(given, "flats", True)
        return bool(self.correction.own_field) and not has_flat

    @classmethod
    def of(cls, settings: Settings[Any], mask: Any = None, **uses: Any) -> "Step":
        """Return the step that gives all recordings the same settings and mask."""
        correction = correction_of(settings)
        noun = correction.mask.noun if correction.mask else "mask"
        given = {name: used for name, used in uses.items() if used is not None}
        return cls(correction, lambda image: Planes(image, settings, mask, noun), given)


@dataclass(frozen=True, eq=False)
class _Underway(Recording):
    """A recording between two steps. A lazy one has its `earlier` state, and chunks."""

    runs: tuple[Run, ...] = ()
    earlier: Earlier | None = None
    kept: Kept | None = None


class Chain:
    """Steps on an experiment. Making it surveys the experiment for those that pool it.

    With `warn`, a lazy result warns of its findings as it is read. Otherwise they go
    into the reports of its runs. An image whose result cannot fit in memory is refused
    before any work, unless the chain is only `measuring`.

    Attributes
    ----------
    lights : list of Lights
        What each step has found. Its findings go to the first image, unless the caller
        takes them with `take_findings`.
    """

    def __init__(
        self,
        experiment: Experiment,
        steps: Sequence[Step],
        *,
        warn: bool = False,
        measuring: bool = False,
    ) -> None:
        self._steps, self._warn, self._measuring = steps, warn, measuring
        self._advised = [0] * len(steps)
        self.lights: list[Lights] = []
        experiment = experiment.without(partial(map, self._begun))
        for at, step in enumerate(steps):
            if at:
                experiment = experiment.without(partial(self._take_out, at - 1))
            sources = experiment.sources
            sources = [_opened_once(sources[0])] if len(sources) == 1 else sources
            experiment = replace(experiment, sources=sources, as_planes=step.as_planes)
            self.lights.append(step.correction.find(experiment, **step.uses))
        self._sources = experiment.sources

    def take_findings(self, step: int) -> list[Message]:
        """Return what a step has to tell of the whole experiment, only once."""
        findings, self.lights[step].findings = self.lights[step].findings, []
        return findings

    def runs(self, source: int = 0) -> Iterator[list[Run]]:
        """Yield the runs of each image of a source. The caller finishes the last."""
        last = len(self._steps) - 1
        for recording, run in self._started(last, self._sources[source]()):
            yield [*recording.runs, run]

    def _begun(self, recording: Recording) -> _Underway:
        facts = {own.name: getattr(recording, own.name) for own in fields(Recording)}
        facts["in_chain"] = len(self._steps) > 1
        data = as_array(recording.data, "image")
        if not self._measuring:
            require_room(data)
        return _afresh(_Underway(**facts), data)

    def _started(
        self, at: int, recordings: Iterable[Recording]
    ) -> Iterator[tuple[_Underway, Run]]:
        for planes, light in self.lights[at].of(
            map(self._steps[at].as_planes, recordings)
        ):
            if found_nothing(light) and self._advised[at] < _MOST_ADVICE:
                light = with_advice(planes, light)
                self._advised[at] += 1
            recording = planes.recording
            assert isinstance(recording, _Underway)
            earlier = recording.earlier
            if (
                earlier
                and earlier.removal
                and not earlier.removal.layout.arranges_like(planes.layout)
            ):
                earlier = Earlier(recording.runs[-1].picture(), None)
                recording = replace(recording, kept=_room(recording))
            yield recording, Run(planes, light.telling(self.take_findings(at)), earlier)

    def _take_out(
        self, at: int, recordings: Iterable[Recording]
    ) -> Iterator[Recording]:
        for recording, run in self._started(at, recordings):
            run.complete(lazily=self._warn)
            runs, offsets = (*recording.runs, run), run.planes.offsets_seen
            recording = replace(recording, runs=runs, offsets=offsets)
            if run.earlier and run.removal and recording.kept is not None:
                earlier = run.earlier._replace(removal=run.removal)
                data = _for_survey(earlier, recording.kept)
                yield replace(recording, data=data, earlier=earlier)
            else:
                yield _afresh(recording, run.picture())


def corrected(image: Any, *steps: Step) -> Array:
    """Return one image after some steps, lazy for a lazy one, and warn of findings."""
    if any(step.pools for step in steps) and (axes := axes_of_own_light(image)):
        return _corrected_apart(Recording.of(image), axes, steps)
    *earlier, last = runs_on(image, *steps)
    Report.joined(run.report() for run in earlier).announce()
    return last.result()


def _corrected_apart(image: Recording, axes: list[int], steps: Sequence[Step]) -> Array:
    if not axes:
        return corrected(image, *steps)
    axis, *others = axes
    cuts = (
        np.s_[*[slice(None)] * axis, at : at + 1]
        for at in range(image.data.shape[axis])
    )
    parts = (replace(image, data=image.data[cut]) for cut in cuts)
    return np.concatenate([_corrected_apart(it, others, steps) for it in parts], axis)


def runs_on(image: Any, *steps: Step, measuring: bool = False) -> list[Run]:
    """Return the runs of some steps on one image. The last is not begun."""
    experiment = Experiment.of(Recording.of(image))
    return next(Chain(experiment, steps, warn=True, measuring=measuring).runs())


def rehearse(rehearsal: Rehearsal) -> None:
    """Correct tiny images as a viewer would, which loads or compiles the kernels."""
    for planes in rehearsal():
        run = Run(planes, light_of(planes))
        deque(run.watch((), every_step=False), maxlen=0)
        run.complete()


def _afresh(recording: _Underway, data: Array) -> _Underway:
    """Return a recording of data from which no light is still to be taken out."""
    if not (recording.in_chain and is_lazy(data)):
        return replace(recording, data=data)
    earlier, kept = Earlier(data, None), _room(recording)
    return replace(
        recording, data=_for_survey(earlier, kept), earlier=earlier, kept=kept
    )


def _room(recording: Recording) -> Kept:
    return Kept(min(_KEPT_BYTES, memory.available() // 8) // recording.among)


def _for_survey(earlier: Earlier, kept: Kept) -> Array:
    """Return a lazy image without its lights so far, from the chunks that are kept."""
    data, removal = remembering(earlier.image, kept), earlier.removal
    if removal is None:
        return data
    image = removal.layout.arrange(unmasked(data))
    removal.put(image, canvas := Canvas.over(removal.layout, image))
    return canvas.image()


def _opened_once(source: Source) -> Source:
    """Keep a source's recording if it has only one, so that no step is made twice."""
    only: list[Recording] = []

    def recordings() -> Iterator[Recording]:
        for recording in only or source():
            only[:] = [recording] * (recording.among == 1)
            yield recording

    return recordings
