"""The "Flatten field" widget."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from magicgui.widgets import Widget
from napari import Viewer
from napari.layers import Layer

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Camera, Flattening
from napari_aniso_osmosis.corrections.flat.flatten import estimate_flattening
from napari_aniso_osmosis.corrections.shading.field import FlatField, TileField
from napari_aniso_osmosis.corrections.shading.frames.estimate import (
    EstimatedField,
    find_field,
)
from napari_aniso_osmosis.corrections.shading.frames.sample import Sample
from napari_aniso_osmosis.pipeline.advice import with_advice

from ..layers.fields import show_field
from ..layers.outputs import DARK, FLAT
from ..layers.request import Request
from ..layers.visibility import keeping_selection
from ..qt import docking
from .correction import CorrectionPanel
from .field_controls import FieldControls
from .outcome import Outcome
from .panel import Work


class FlattenField(CorrectionPanel):
    """Removes the vignette and the dust that all frames share."""

    kind, scopes, no_mask = Flattening, ("all",), "None"
    purpose = "Removes the vignette and the dust that all frames share."
    instruction = (
        "Press Run, and it estimates the light from all planes. If the frames are "
        "separate layers, select them all in the layer list."
    )

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.field = FieldControls(self, "None: estimate it")
        self._job: _Job | None = None
        self.outputs.adopt(self.kind, [FLAT, DARK])
        switches = [self.switches[name] for name in ("new_layer", "add_gain")]
        self.lay_out([], [*switches, *self.controls.others(Flattening, Camera)])

    def input_rows(self) -> list[Widget]:
        """Choose the frames and the references."""
        *pickers, buttons = self.field.rows
        return [docking.form(self.image, *pickers), buttons]

    def references(self) -> list[Layer]:
        """Return the flat and the dark reference."""
        return self.field.layers if hasattr(self, "field") else []

    def prepare(self) -> Work:
        """Return the runs' updates, and the function that shows each."""
        groups = [[layer] for layer in self.selection.layers()] or [[]]
        requests = [self.request(group, masked=False) for group in groups]
        self._job = _Job(requests, self.field.known(requests[-1]))
        return self.correct(requests, self._job.estimate)

    def on_finished(self, outcome: Outcome) -> None:
        """Add the flat and the dark field."""
        assert self._job is not None
        job, self._job = self._job, None
        field = job.field.field if isinstance(job.field, EstimatedField) else job.field
        self.field.offer(field, job.requests[0].image.name)
        if outcome.changed and not isinstance(field, TileField):
            with keeping_selection(self.viewer.layers):
                for shown, channels in job.shown_channels(field):
                    show_field(self.outputs, shown, field, channels)
            outcome.notes.append("The flat and the dark field are in hidden layers.")
        super().on_finished(outcome)


class _Job:
    """Layers that share a field. Those with different colormaps are channels."""

    def __init__(
        self, requests: list[Request], known: Callable[[], FlatField] | None
    ) -> None:
        self.requests, self._known = requests, known
        first: dict[str, Request] = {}
        for request in requests:
            first.setdefault(request.image.colormap.name, request)
        split = len(first) > 1 and all(
            request.layout.channels == 1 for request in requests
        )
        self._first_of_colour = first if split else {}
        self._colours = {
            request: [request.image.colormap.name] * split for request in requests
        }
        # A channel goes by the name of its first layer, which is how files name it.
        self._names = {
            request: [first[colour].image.name for colour in self._colours[request]]
            for request in requests
        }
        self._own_names = {request: [request.image.name] for request in requests}

    @cached_property
    def field(self) -> FlatField | EstimatedField:
        """The field that was chosen, or else the one that the layers share."""
        if self._known:
            return self._known()
        sample, first = Sample(), self.requests[0]
        for request in self.requests:
            sample.add(request.planes(), self._names[request], len(self.requests))
        layout = None if self._first_of_colour else first.layout
        return find_field(sample, first.settings.kind.dust, layout)

    def estimate(self, planes: Planes, request: Request) -> Estimate:
        """Return the light of one layer."""
        estimate = estimate_flattening(planes, *self._field_for(request))
        if isinstance(self.field, FlatField):
            request.used["field"] = self.field
        if request is self.requests[0]:
            return with_advice(planes, estimate)
        return replace(estimate, report=Report())

    def shown_channels(self, field: FlatField) -> list[tuple[Request, slice]]:
        """Return the layers that show the field, each with its channels."""
        if len(field.by_channel()[0]) == 1 or not self._first_of_colour:
            return [(self.requests[0], slice(None))]
        requests = self._first_of_colour.values()
        return [
            (request, np.s_[(at := self._channel(request, field)) : at + 1])
            for request in requests
        ]

    def _field_for(
        self, request: Request
    ) -> tuple[FlatField | EstimatedField, list[str]]:
        """Return the field of a layer, and the name of its channel in that field."""
        field = self.field
        if isinstance(field, EstimatedField):
            return field, self._names[request]
        flat, dark = field.by_channel()
        if len(flat) > 1 and request.layout.channels == 1:
            at = self._channel(request, field)
            return type(field)(flat[at], dark[at]), []
        if self._first_of_colour:
            raise ValueError(
                "The layers have different colormaps, so they are taken for channels, "
                "and the flat reference has only one. Flatten each channel on its own."
            )
        return field, []

    def _channel(self, request: Request, field: FlatField) -> int:
        """Match a layer to a field's channel by its name, or else by its order."""
        for name in (*self._own_names[request], *self._names[request]):
            if name in field.channels:
                return field.channels.index(name)
        colours, count = list(self._first_of_colour), len(field.by_channel()[0])
        if len(colours) != count:
            raise ValueError(
                f"The flat field has {count} channels, and the layer is named after "
                "none. Select one layer for each, with a colormap of its own."
            )
        return colours.index(self._colours[request][0])
