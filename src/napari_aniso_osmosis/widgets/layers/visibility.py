"""Decide which of the input, its results and the mask can be seen, and how."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import ref

from napari import Viewer
from napari.components import LayerList
from napari.layers import Image, Labels, Layer, Shapes

from .outputs import DRAFT, GAIN, LIGHTS, RESULT, inputs_of, role_of, source_of


def select(layers: LayerList, selected: list[Layer]) -> None:
    """Select some layers, and disturb nothing if they are so."""
    if set(selected) != set(layers.selection):
        layers.selection.clear()
        layers.selection.update(selected)


@contextmanager
def keeping_selection(layers: LayerList) -> Iterator[None]:
    """Leave the brush in the user's hand, though napari selects each new layer."""
    selected = list(layers.selection)
    yield
    select(layers, [layer for layer in selected if layer in layers])


def keep_alike(one: Image, other: Image) -> None:
    """Give two images the same contrast from now on, whichever is adjusted."""
    for name in ("contrast_limits", "gamma", "colormap"):
        getattr(one.events, name).connect(partial(_follow, ref(other), name))
        getattr(other.events, name).connect(partial(_follow, ref(one), name))


def _follow(follower: ref[Image], name: str, event: Any) -> None:
    value, layer = getattr(event.source, name), follower()
    if layer is not None and getattr(layer, name) != value:
        setattr(layer, name, value)


class Visibility:
    """Changes layers' order and visibility, and remembers what to undo."""

    def __init__(self, viewer: Viewer) -> None:
        self._layers = viewer.layers
        self._flipped: list[Layer] = []
        self._hidden: list[Image] = []

    def present(self, result: Image) -> None:
        """Show a result in place of its input, and of earlier results."""
        source = source_of(result)
        for layer in self._outputs():
            if layer is result or (
                role_of(layer) in (RESULT, DRAFT) and source in inputs_of(layer)
            ):
                layer.visible = layer is result
        # It must not cover the other channels.
        above = list(self._layers)[self._layers.index(source) + 1 :]
        others = [layer for layer in above if _is_other_channel(layer)]
        if others:
            self._move(result, others[0], above=False)
        self.flip(False, [])

    def remember(self) -> Callable[[], None]:
        """Return the call that shows and hides the outputs as they are now."""
        visible = {
            layer: layer.visible or layer in self._flipped for layer in self._outputs()
        }

        def restore() -> None:
            for layer in self._outputs():
                layer.visible = visible.get(layer, layer.visible)
            self.avoid_doubles()

        return restore

    def flip(self, original: bool, images: list[Image]) -> None:
        """Hide the outputs, or bring them back. Those that led to `images` stay."""
        if original:
            kept = [layer for image in images for layer in (image, *inputs_of(image))]
            self._flipped += [
                layer
                for layer in self._outputs()
                if layer.visible and layer not in kept
            ]
        for layer in self._flipped:
            layer.visible = not original
        if not original:
            self._flipped = []
        self.avoid_doubles()

    def avoid_doubles(self) -> None:
        """Hide an input for as long as it would add to its visible result."""
        shown = [
            layer
            for layer in self._outputs()
            if layer.visible and role_of(layer) in (RESULT, DRAFT, GAIN)
        ]
        doubled = [
            source
            for layer in shown
            for source in inputs_of(layer)
            if _shines_through(source)
        ]
        for source in {*self._hidden, *doubled}:
            source.visible = source not in doubled
        self._hidden = doubled

    def hand_back(self, mask: Layer | None) -> None:
        """Put paint above all images, ready for the brush."""
        if isinstance(mask, Labels | Shapes) and mask in self._layers:
            images = [layer for layer in self._layers if isinstance(layer, Image)]
            self._move(mask, images[-1], above=True)
            if mask.visible:
                select(self._layers, [mask])

    def _outputs(self) -> list[Layer]:
        return [
            layer
            for layer in self._layers
            if role_of(layer) in (RESULT, DRAFT, *LIGHTS)
        ]

    def _move(self, layer: Layer, other: Layer, *, above: bool) -> None:
        here, there = self._layers.index(layer), self._layers.index(other)
        if (here < there) == above:
            with keeping_selection(self._layers):
                self._layers.move(here, there + above)


def _is_other_channel(layer: Layer) -> bool:
    return isinstance(layer, Image) and _shines_through(layer) and not role_of(layer)


def _shines_through(image: Image) -> bool:
    return image.blending in ("additive", "minimum") or image.opacity < 1
