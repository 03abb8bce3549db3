"""One correction of a batch, as it is applied to each image of each file."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.core.errors import coordinates
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.settings import Settings, history
from napari_aniso_osmosis.files.steps import path_from
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.pipeline.run import Run

from .command import Command
from .fitting import fitted, named_channels
from .masks import Masks


class BatchStep:
    """A command with its settings: the `saved` ones, if any, and then the `flags`."""

    def __init__(
        self, command: Command, saved: Settings[Any] | None, flags: dict[str, Any]
    ) -> None:
        self.command, self._saved, self._flags = command, saved, flags | command.flags
        Settings.of(command.kind, **self._flags)  # Once, and not for each file.

    @cached_property
    def masks(self) -> Masks:
        """The mask of each image."""
        return Masks(self.command.mask, self.command.most_paint)

    def settings(self, image: Stored) -> Settings[Any]:
        """Return the settings for an image's own axes."""
        usual = Settings.of(self.command.kind, dark_level=self.command.dark_level)
        return fitted(image, self._saved, usual, self._flags)

    def start(self, source: Path, image: Stored, notes: list[str]) -> Run:
        """Estimate the light of an image from `source`, and add to the notes."""
        settings = self.settings(image)
        mask, assumed = self.masks.of(source, image)
        notes += [*image.notes, *assumed]
        planes = Planes(image.data, settings, mask)
        return Run(planes, self.command.estimate(planes, image))

    def result(self, image: Stored, run: Run, target: Path, notes: list[str]) -> Stored:
        """Return a finished run's image, with the record that `target` is to hold."""
        settings = run.planes.settings
        uses = {
            name: path_from(target, path) if path else None
            for name, path in self.command.uses.items()
        }
        record = history.after(image.settings, settings.to_json(), uses)
        result = replace(image, data=run.picture(), settings=record)
        result.alpha = bool(settings.axes.alpha)
        result.axes = named_channels(image, settings.axes.channel_axis)
        if result.alpha:
            notes.append("The last channel was passed through as alpha.")
        if plane := settings.axes.plane:
            notes.append(f"As saved, only plane {coordinates(plane)} changed.")
        elif some := run.planes_corrected():
            notes.append(f"{some}, as the mask has no paint on the others.")
        return result
