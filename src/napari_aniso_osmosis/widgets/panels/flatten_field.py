"""The "Flatten field" widget."""

from typing import Any

import numpy as np

from napari_aniso_osmosis.corrections.flat import CORRECTION
from napari_aniso_osmosis.corrections.shading.field import FlatField, TileField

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
        self._channels: dict[Request, list[str]] = {}
        super().add_controls()

    def prepare(self) -> Work:
        """Return the runs' updates, and the function that shows each."""
        groups = [[layer] for layer in self.selection.layers()] or [[]]
        return self.correct([self.request(group, masked=False) for group in groups])

    def facts_of(self, requests: list[Request]) -> list[dict[str, Any]]:
        """Name each layer's channel after the first layer that has its colormap."""
        firsts = {own.image.colormap.name: own.image.name for own in requests[::-1]}
        are_grey = all(request.layout.channels == 1 for request in requests)
        self._channels = {
            request: [firsts[request.image.colormap.name]]
            * (are_grey and len(firsts) > 1)
            for request in requests
        }
        pairs = zip(requests, super().facts_of(requests), strict=True)
        return [
            facts | {"channels": own, "all_channels": [*firsts.values()][::-1]}
            if (own := self._channels[request])
            else facts
            for request, facts in pairs
        ]

    def on_finished(self, outcome: Outcome) -> None:
        """Add the flat and the dark field."""
        field = self.lights and self.lights.field
        if outcome.changed and field and not isinstance(field, TileField):
            with keeping_selection(self.viewer.layers):
                for request, channels in self._shown_channels(field):
                    show_field(self.outputs, request, field, channels)
            outcome.notes.append("The flat and the dark field are in hidden layers.")
        self._channels = {}
        super().on_finished(outcome)

    def _shown_channels(self, field: FlatField) -> list[tuple[Request, slice]]:
        """Return the first layer of each channel, with its part of the field."""
        firsts: dict[tuple[str, ...], Request] = {}
        for request, names in self._channels.items():
            firsts.setdefault((*names,), request)
        if len(field.by_channel()[0]) == 1 or () in firsts:
            return [(next(iter(self._channels)), slice(None))]
        names = [name for (name,) in firsts]
        known = field.channels if set(names) <= set(field.channels) else names
        return [
            (request, np.s_[(at := known.index(name)) : at + 1])
            for (name,), request in firsts.items()
        ]
