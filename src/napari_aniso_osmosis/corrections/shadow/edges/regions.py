"""Find the regions of the shadows under some points of an image."""

from dataclasses import dataclass, replace

import numpy as np

from napari_aniso_osmosis.core.camera.noise import Noise, patches
from napari_aniso_osmosis.core.camera.offset import find_offset
from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Piece, Planes, Window
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy
from napari_aniso_osmosis.numerics.threads import all_cores

from .clicks import Finder, Patch
from .findings import FoundSoftArea

_AVERAGED = 4  # planes, for a point that names none: evidence against reading
_PATCHES = 12_000  # for the camera's offset: accuracy against time


@dataclass(frozen=True)
class FoundShadows:
    """Some patches of one plane, and what to tell of them."""

    patches: list[Patch]
    space: tuple[int, ...]
    report: Report

    @property
    def is_soft(self) -> bool:
        """Whether they are areas over shadows with no edge."""
        soft = sum(
            isinstance(finding, FoundSoftArea) for finding in self.report.findings
        )
        return 0 < soft == len(self.patches)

    def together(self) -> tuple[Window, np.ndarray]:
        """Return the window that holds all patches, and their pixels in it."""
        corners = np.array([patch.window.corner for patch in self.patches])
        ends = corners + [patch.window.shape for patch in self.patches]
        first, shape = corners.min(axis=0), ends.max(axis=0) - corners.min(axis=0)
        pixels = np.zeros(shape, bool)
        for patch, corner in zip(self.patches, corners - first, strict=True):
            pixels[replace(patch.window, corner=corner).box] |= patch.pixels
        return Window(tuple(first.tolist()), pixels.shape, self.space), pixels

    def mask(self, *, lazy: bool = False) -> Array:
        """Return where the plane is in shadow."""
        if not lazy:
            mask = np.zeros(self.space, bool)
            for window, pixels in self.patches:
                mask[window.box] |= pixels
            return mask
        import dask.array as da

        lazy_mask = da.zeros(self.space, dtype=bool, chunks=2048)
        for window, pixels in self.patches:
            lazy_mask[window.box] = lazy_mask[window.box] | pixels
        return lazy_mask


def find_shadows(
    planes: Planes, points: np.ndarray, lit: np.ndarray, plane: Plane | None = None
) -> FoundShadows:
    """Find the shadows in one plane, or else those that all planes share."""
    space = planes.layout.space
    if len(space) != 2:
        raise InputError("Shadows are found in one plane. Set {spatial_ndim} to 2.")
    points, lit = _pixels(points, "points", space), _pixels(lit, "lit points", space)
    chosen = evenly_spread(list(planes), _AVERAGED) if plane is None else [plane]
    finder = Finder(_Reader(planes, chosen), space, lit, is_lazy(planes.image))
    with all_cores():
        for point in points:
            finder.add(point)
    return FoundShadows(finder.shadows, space, Report(finder.findings))


def _pixels(points: np.ndarray, name: str, space: tuple[int, ...]) -> np.ndarray:
    points = np.asarray(points, float)
    if points.size and (
        points.shape[-1] != 2 or points.ndim > 2 or not np.isfinite(points).all()
    ):
        raise ValueError(
            f"The {name} have shape {points.shape}, or are not finite. Give a row "
            "and a column for each."
        )
    pixels = np.rint(points).astype(int).reshape(-1, 2)
    for pixel in pixels:
        if not Window.whole(space).holds(pixel):
            text = (
                "The point {place} lies outside the image's {space}. Pick one inside."
            )
            raise InputError(text, place=tuple(pixel), space=space)
    return pixels


class _Reader:
    """Returns the mean light of some planes. The last large window is kept."""

    def __init__(self, planes: Planes, chosen: list[Plane]) -> None:
        self._planes, self._chosen = planes, chosen
        self._kept: tuple[Window, np.ndarray] | None = None

    def __call__(self, window: Window) -> np.ndarray:
        last = np.add(window.corner, window.shape) - 1
        if not (self._kept and all(map(self._kept[0].holds, (window.corner, last)))):
            self._kept = window, self._read(window)
        kept, light = self._kept
        corner = tuple(np.subtract(window.corner, kept.corner))
        return light[:, *replace(window, corner=corner).box]

    def _read(self, window: Window) -> np.ndarray:
        blocks = [
            self._planes.read(Piece(plane, window), {}).values for plane in self._chosen
        ]
        offsets = self._planes.offsets
        if self._planes.settings.camera.dark_level == "auto":
            offsets = [
                find_offset(Noise.of(patches(channel, _PATCHES)))
                for channel in blocks[0]
            ]
        values = blocks[0] if len(blocks) == 1 else np.mean(blocks, axis=0)
        levels = np.array([offset.level for offset in offsets], values.dtype)
        return values - levels[:, None, None] if levels.any() else values
