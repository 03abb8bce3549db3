"""Decide which of the input, its results and the mask can be seen."""

from napari import Viewer
from napari.components import LayerList
from napari.layers import Image, Layer

from .outputs import GAIN, RESULT, role_of, source_of


def reselect(layers: LayerList, selected: list[Layer]) -> None:
    """Put a selection back, so that the brush stays in the user's hand."""
    if set(selected) != set(layers.selection):
        layers.selection.clear()
        layers.selection.update(selected)


class Visibility:
    """Changes layers' order and visibility, and remembers what to undo."""

    def __init__(self, viewer: Viewer) -> None:
        self._layers = viewer.layers
        self._flipped: list[Layer] = []
        self._hidden: list[Image] = []

    def present(self, result: Image) -> None:
        """Show a result in place of its input, and of earlier results."""
        source = source_of(result)
        for layer in self._results():
            if role_of(layer) == RESULT and source_of(layer) is source:
                layer.visible = layer is result
        # It must not cover the other channels.
        above = list(self._layers)[self._layers.index(source) + 1 :]
        others = [it for it in above if _is_other_channel(it)]
        if others:
            self._move(result, others[0], above=False)
        self.flip(original=False)

    def flip(self, original: bool) -> None:
        """Hide all results, or bring back those that were hidden so."""
        if original:
            self._flipped += [layer for layer in self._results() if layer.visible]
        for layer in self._flipped:
            layer.visible = not original
        if not original:
            self._flipped = []
        self.avoid_doubles()

    def avoid_doubles(self) -> None:
        """Hide an input for as long as it would add to its visible result."""
        shown = [source_of(it) for it in self._results() if it.visible]
        doubled = [source for source in shown if source and _shines_through(source)]
        for source in {*self._hidden, *doubled}:
            source.visible = source not in doubled
        self._hidden = doubled

    def uncover(self, mask: Layer) -> None:
        """Slide the results under a mask."""
        for layer in self._results():
            self._move(layer, mask, above=False)

    def cover(self, mask: Layer, source: Image) -> None:
        """Lay an image's results over the mask, if no other channel lies between."""
        own = [layer for layer in self._results() if source_of(layer) is source]
        if own and mask in self._layers:
            between = list(self._layers)[
                self._layers.index(own[0]) : self._layers.index(mask)
            ]
            if not any(map(_is_other_channel, between)):
                for layer in reversed(own):
                    self._move(layer, mask, above=True)

    def _results(self) -> list[Layer]:
        return [layer for layer in self._layers if role_of(layer) in (RESULT, GAIN)]

    def _move(self, layer: Layer, other: Layer, *, above: bool) -> None:
        if other in self._layers:
            here, there = self._layers.index(layer), self._layers.index(other)
            if (here < there) == above:
                selected = list(self._layers.selection)
                self._layers.move(here, there + above)
                reselect(self._layers, selected)


def _is_other_channel(layer: Layer) -> bool:
    return isinstance(layer, Image) and _shines_through(layer) and not role_of(layer)


def _shines_through(image: Image) -> bool:
    return image.blending in ("additive", "minimum") or image.opacity < 1
