"""One correction of a batch: what its flags or its record ask for, for each file."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from napari_aniso_osmosis.core.correction import Correction
from napari_aniso_osmosis.core.errors import coordinates
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import correction_of
from napari_aniso_osmosis.files.fields import require_tiff
from napari_aniso_osmosis.files.fitting import fitted, named_channels
from napari_aniso_osmosis.files.formats import read_record
from napari_aniso_osmosis.files.references import read_profiles, read_references
from napari_aniso_osmosis.files.steps import RecordedStep, path_from, read_used
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.pipeline.chain import Step
from napari_aniso_osmosis.pipeline.run import Run

from .flags import Flags, given_flags
from .masks import Masks


class Origin(NamedTuple):
    """Where a recording is from, and what to tell of it."""

    path: Path
    image: Stored
    notes: list[str]


@dataclass
class BatchStep:
    """A correction with its settings: the `saved` ones, if any, and then the `flags`.

    Attributes
    ----------
    files : dict
        The paths of what it uses, by their names in a record. None is no single file.
    references : list of Path
        Its other inputs.
    recorded : RecordedStep, optional
        The step that it repeats.
    fingerprint : list
        That of its stored field, once there is one.
    """

    correction: Correction
    saved: Settings[Any] | None
    flags: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Path | None] = field(default_factory=dict)
    uses: dict[str, Any] = field(default_factory=dict)
    references: list[Path] = field(default_factory=list)
    save_field: Path | None = None
    recorded: RecordedStep | None = None
    fingerprint: Sequence[float] = ()

    @classmethod
    def repeating(cls, step: RecordedStep) -> "BatchStep":
        """Return a recorded step, with the files that it used."""
        correction = correction_of(step.settings)
        return cls(
            correction,
            step.settings,
            {},
            step.uses,
            read_used(step.uses),
            recorded=step,
        )

    @classmethod
    def asked_for(cls, correction: Correction, options: Namespace) -> "BatchStep":
        """Return the step that a command and its flags ask for."""
        saved = (
            _saved_settings(options.settings, correction) if options.settings else None
        )
        step = cls(correction, saved, given_flags(options, correction))
        for flag in correction.mask.flags if correction.mask else ():
            if path := getattr(options, flag.name):
                step.files["mask"] = path
                changes = saved.kind.for_another_mask() if saved else {}
                step.flags = {**changes, **step.flags, **flag.implies}
        if correction.own_field:
            step._take_field(options)
        return step

    def _take_field(self, options: Namespace) -> None:
        if options.save_fields:
            require_tiff(options.save_fields)
            self.save_field = options.save_fields
        saved, flat, dark = options.fields, options.flat, options.dark
        if not (saved or flat or dark):
            return
        self.references = [path for path in (saved, flat, dark) if path]
        # A record names only a file that holds the whole field.
        self.files["field"] = saved if saved and not dark else options.save_fields
        level = self.usual.camera.dark_level
        self.uses["field"] = (
            read_profiles(saved, dark)
            if saved
            else read_references(flat, dark, level, options.channel_axis)
        )

    @cached_property
    def usual(self) -> Settings[Any]:
        """The settings before they are fitted to a file."""
        if self.saved:
            return self.saved.updated(**self._of_any_image)
        values = {"dark_level": None, **self._of_any_image}
        return Settings.of(self.correction.settings, **values)

    @property
    def _of_any_image(self) -> dict[str, Any]:
        return {k: v for k, v in self.flags.items() if k != "spatial_ndim"}

    @cached_property
    def masks(self) -> Masks:
        """The mask of each image."""
        return Masks(self.files.get("mask"), self.usual.kind.most_paint)

    @property
    def inputs(self) -> list[Path]:
        """Its own files and folders, which are no images to correct."""
        used = (path for path in self.files.values() if path != self.save_field)
        return [*filter(None, used), *self.references]

    @property
    def stacks_along(self) -> str:
        """The axes along which it needs the files of one view together."""
        if self.correction.takes_stacks:
            return "TZ"
        return "Z" * (self.flags.get("spatial_ndim", self.usual.axes.spatial_ndim) == 3)

    @property
    def terms(self) -> Flags:
        """How messages name its settings."""
        return Flags(self.correction)

    def for_chain(self) -> Step:
        """Return the step for recordings whose origin is an `Origin`."""
        return Step(self.correction, self._as_planes, self.uses)

    def _as_planes(self, recording: Recording) -> Planes:
        path, image, notes = recording.origin
        settings = fitted(image, self.saved, self.usual, self.flags)
        mask, assumed = self.masks.of(path, image)
        notes += [*image.notes, *assumed]
        use = self.correction.mask
        return Planes(recording, settings, mask, use.noun if use else "mask")

    def result(self, image: Stored, run: Run, target: Path, notes: list[str]) -> Stored:
        """Return an image as a run laid it out, with the record for `target`."""
        settings = run.planes.settings
        uses = {
            name: path_from(target, path) if path else None
            for name, path in self.files.items()
        }
        record = history.after(image.settings, settings, uses, run.planes.offsets_seen)
        if self.fingerprint:
            record = history.with_fingerprint(record, self.fingerprint)
        result = replace(image, settings=record)
        result.alpha = bool(settings.axes.alpha)
        result.axes = named_channels(image, settings.axes.channel_axis)
        if result.alpha:
            notes.append("The last channel was passed through as alpha.")
        if plane := settings.axes.plane:
            notes.append(f"As saved, only plane {coordinates(plane)} changed.")
        elif some := run.planes_corrected():
            notes.append(f"{some}, as the mask has no paint on the others.")
        return result


def _saved_settings(path: Path, correction: Correction) -> Settings[Any]:
    saved = history.from_json(record := read_record(path))
    if (other := correction_of(saved)) is not correction:
        raise ValueError(
            f'{path} holds settings for "{other.command}". Use that command, or '
            '"repeat".'
        )
    if (count := len(history.steps_of(record))) > 1:
        print(
            f"{path} records {count} steps, and only the last is run. The command "
            '"repeat" runs them all.',
            file=sys.stderr,
        )
    return saved
