"""The "Flatten field" widget."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.corrections.flat import CORRECTION
from napari_aniso_osmosis.corrections.shading.field import TileField
from napari_aniso_osmosis.corrections.shading.matching import channel_order, named_as
from napari_aniso_osmosis.pipeline.run import Run

from ..layers.channels import channel_teller
from ..layers.fields import show_field
from ..layers.outputs import DARK, FLAT
from ..layers.request import Request
from ..layers.visibility import keeping_selection
from .correction import CorrectionPanel
from .outcome import Outcome
from .panel import Work


class FlattenField(CorrectionPanel):
    """Takes each layer for frames of one channel, and shows the fields as layers."""

    kind = CORRECTION

    def add_controls(self) -> None:
        """Take over the fields of earlier runs, too."""
        self.outputs.adopt(self.kind, [FLAT, DARK])
        self._shown: dict[tuple[int, ...], Request] = {}
        super().add_controls()

    def prepare(self) -> Work:
        """Return the runs' updates, and the function that shows each."""
        self._shown = {}
        groups = [[layer] for layer in self.selection.layers()] or [[]]
        return self.correct([self.request(group, masked=False) for group in groups])

    def channel_teller(
        self, requests: list[Request]
    ) -> Callable[[], dict[Request, dict[str, Any]]]:
        """Return the call that sorts grey layers into channels."""
        if len(requests) == 1 or any(own.layout.channels > 1 for own in requests):
            return dict
        tell = channel_teller([request.image for request in requests])

        def facts() -> dict[Request, dict[str, Any]]:
            labels, doubt = tell()
            labels = [label or "other" for label in labels]
            if len(every := [*dict.fromkeys(labels)]) == 1:
                return {}
            requests[0].notes += [doubt, f"Channels: {', '.join(every)}."]
            return {
                request: {"channels": [label], "all_channels": every}
                for request, label in zip(requests, labels, strict=True)
            }

        return facts

    def on_light(self, request: Request, run: Run) -> None:
        """Note the first layer that each part of the field has served."""
        recording = run.planes.recording
        if field := self.lights and self.lights.field:
            with suppress(InputError):  # It has a field of its own.
                field = named_as(field, recording)[0]
                order = channel_order(field, request.layout, recording.channels)
                self._shown.setdefault((*order,), request)

    def on_finished(self, outcome: Outcome) -> None:
        """Add the flat and the dark field."""
        field, shown, self._shown = self.lights and self.lights.field, self._shown, {}
        if outcome.changed and field and not isinstance(field, TileField):
            with keeping_selection(self.viewer.layers):
                for order, request in shown.items():
                    show_field(self.outputs, request, field, [*order])
            outcome.notes.append("The flat and the dark field are in hidden layers.")
        super().on_finished(outcome)
