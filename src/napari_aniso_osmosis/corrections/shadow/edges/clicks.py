"""Find the shadows under some points of one plane, reading only around them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.image.planes import Window
from napari_aniso_osmosis.numerics.cells import cell_side
from napari_aniso_osmosis.numerics.filters import grow

from .findings import DarkObject, DoubtfulShadow, FoundSoftArea, NoShadow
from .search import Candidate, best_around, holes_in
from .soft_areas import broad_levels, has_lookalikes, soft_area
from .views import CellView

_CELLS = 256**2  # of a view: detail against time
_FIRST_READ, _MOST_READ = 1024, 4096  # pixels along a side, unless a shadow goes on
_ZOOM = 3  # from one view to the next, where the wider one shows no shadow
_QUALITY, _SURE = 0.16, 0.3  # the least for any shadow, and for one with no warning
_CROSSED = 0.8  # the `crossing` of an edge that is no object's, however many are alike
_OTHER_TEXTURE = 0.7  # the log ratio of roughness from which a region is an object
_SHARP = 0.7  # the `clarity` of an edge that no soft shadow has
_NEAR = 6  # nodes round a click, whose light stands for it
_NEARLY = 0.75  # of the step, by which a lit place is brighter than the shadow
_MOSTLY_SOFT = 1.7  # a shadow's depth over its step

Read = Callable[[Window], np.ndarray]
"""Returns the (channel, row, column) light in a window, NaN where it has no data."""


class Patch(NamedTuple):
    """Some pixels of a window."""

    window: Window
    pixels: np.ndarray

    def holds(self, point: np.ndarray) -> bool:
        """Whether a pixel of the plane is one of them."""
        return self.window.holds(point) and self.pixels[*point - self.window.corner]


class _Shadow(NamedTuple):
    view: CellView
    found: Candidate


def _looks_lit(found: Candidate, node: tuple[int, ...]) -> bool:
    """Whether the light round a node is like that outside a shadow that holds it."""
    near = np.zeros_like(found.region)
    near[node] = True
    levels = found.steps.levels
    known = np.isfinite(levels)
    own, inner = levels[grow(near, _NEAR) & known], levels[found.region & known]
    if not (own.size and inner.size):
        return False
    # The darker quarter of each, as bright objects may cover half of either.
    brighter = np.quantile(own, 0.25) - np.quantile(inner, 0.25)
    return bool(brighter > _NEARLY * found.step[0])


@dataclass
class Finder:
    """Gathers the `shadows` of a plane, which is read bit by bit if it `is_lazy`."""

    read: Read
    space: tuple[int, ...]
    lit: np.ndarray  # (N, 2) pixels that are known to be in the light
    is_lazy: bool
    shadows: list[Patch] = field(default_factory=list)
    findings: list[Message] = field(default_factory=list)
    _is_object: bool = False  # whether the latest point was seen to lie in one

    def add(self, point: np.ndarray) -> None:
        """Find the shadow under a pixel, or say why there is none."""
        if any(shadow.holds(point) for shadow in self.shadows):
            return
        self._is_object = False
        place, side = (
            tuple(point.tolist()),
            _FIRST_READ if self.is_lazy else max(self.space),
        )
        while True:
            view = self._view(self._around(point, side))
            shadow = self._search(view, point)
            soft = self._soft(view, point, shadow)
            region = shadow.found.region if shadow and soft is None else soft
            if region is None:
                goes_on = side < min(_MOST_READ, max(self.space))
            else:
                goes_on = view.is_cut_off(region)
            if not goes_on:
                break
            side *= 2
        if soft is not None:
            self.shadows.append(Patch(view.window, view.pixels(soft)))
            self.findings.append(FoundSoftArea(place=place))
            return
        shadow = self._closer(shadow, point) if shadow else self._small(view, point)
        if shadow is None:
            self.findings.append(
                (DarkObject if self._is_object else NoShadow)(place=place)
            )
            return
        self.shadows.append(self._patch(shadow, point))
        if shadow.found.quality < _SURE:
            self.findings.append(DoubtfulShadow(place=place))

    def _around(self, point: np.ndarray, side: int | np.ndarray) -> Window:
        shape = np.minimum(side, self.space)
        corner = np.clip(point - shape // 2, 0, self.space - shape)
        return Window(tuple(corner.tolist()), tuple(shape.tolist()), self.space)

    def _view(self, window: Window) -> CellView:
        return CellView.of(window, self.read(window), cell_side(window.shape, _CELLS))

    def _search(self, view: CellView, point: np.ndarray) -> _Shadow | None:
        found = best_around(view.steps, view.node(point), view.marked(self.lit))
        if found.length and found.edge.other_texture(found.step) > _OTHER_TEXTURE:
            self._is_object = True
            return None
        if found.quality < _QUALITY:
            return None
        if found.quality < _SURE and _looks_lit(found, view.node(point)):
            return None
        is_object = found.edge.crossing < _CROSSED and has_lookalikes(
            broad_levels(view.steps.levels), found.region, found.step[0]
        )
        return None if is_object else _Shadow(view, found)

    def _soft(
        self, view: CellView, point: np.ndarray, hard: _Shadow | None
    ) -> np.ndarray | None:
        """Return the nodes of a soft area, unless a hard shadow explains the dip."""
        if self._is_object:
            return None
        if hard and (hard.found.quality > _SURE or hard.found.clarity > _SHARP):
            return None
        if not (soft := soft_area(view.steps.levels, view.node(point))):
            return None
        rim = view.steps.along(soft.core)
        if rim.other_texture(np.array([soft.depth])) > _OTHER_TEXTURE:
            self._is_object = True
            return None
        if hard and (
            soft.depth < _MOSTLY_SOFT * hard.found.step[0]
            or soft.area.sum() < hard.found.region.sum() / 2
        ):
            return None
        return soft.area

    def _small(self, view: CellView, point: np.ndarray) -> _Shadow | None:
        """Look for a shadow that is too small for a view. It must be a sure one."""
        while view.side > _ZOOM:
            view = self._view(
                self._around(point, int(view.window.pixels**0.5) // _ZOOM)
            )
            shadow = self._search(view, point)
            if (
                shadow
                and shadow.found.quality > _SURE
                and not view.is_cut_off(shadow.found.region)
            ):
                return shadow
        return None

    def _closer(self, shadow: _Shadow, point: np.ndarray) -> _Shadow:
        """Find a shadow again in a view that it fills, for a finer outline."""
        view, found = shadow
        nodes = np.argwhere(found.region)
        low, high = (
            2 * view.side * node for node in (nodes.min(axis=0), nodes.max(axis=0) + 1)
        )
        window = self._around(
            (low + high) // 2 + view.window.corner,
            (high - low) * 5 // 4 + 32 * view.side,
        )
        if cell_side(window.shape, _CELLS) > 0.7 * view.side or not window.holds(point):
            return shadow
        close = self._view(window)
        again = best_around(
            close.steps, close.node(point), close.marked(self.lit), [found.step[0]]
        )
        area = again.region.sum() * close.side**2 / (len(nodes) * view.side**2)
        is_as_good = again.merit > 0.8 * found.merit and area > 0.5
        return (
            _Shadow(close, again)
            if is_as_good and not close.is_cut_off(again.region)
            else shadow
        )

    def _patch(self, shadow: _Shadow, point: np.ndarray) -> Patch:
        """Return a shadow's pixels, less its holes and those that the user marked."""
        view, found = shadow
        region = found.region & ~holes_in(found, view.node(point))
        for lit in self.lit:
            if view.window.holds(lit) and region[view.node(lit)]:
                shaded = view.marked(point[None]) | ~region
                hole = best_around(
                    view.steps.reversed(), view.node(lit), shaded, [found.step[0]]
                )
                region &= ~(hole.region | view.marked(lit[None]))
        return Patch(
            view.window, view.traced(region, self.read(view.window), found.step)
        )
