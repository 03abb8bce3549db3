"""Follow the equation on a binned copy of a block, which is quick enough to watch."""

from dataclasses import replace

import numpy as np

from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.core.image.planes import Block, Window
from napari_aniso_osmosis.core.relighting import Relighting
from napari_aniso_osmosis.core.report import Point, Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.numerics.cells import enlarged, reduced
from napari_aniso_osmosis.numerics.threads import each

from ..osmosis.evolution import KrylovEvolution
from ..settings import Shadow
from .osmosis import Osmosis
from .pooling import Shared


class BinnedRelighting(Relighting):
    """Gives each pixel the gain that the copy has there. It has no exact result.

    The copy's cells are `side` pixels across, so its times are ``side**2`` shorter.
    """

    def __init__(
        self, block: Block, settings: Settings[Shadow], side: int, shared: Shared | None
    ) -> None:
        self.report, self._block, self._side = Report(), block, side
        copy = _binned(block, settings.kind, side)
        shadow = _for_cells(settings.kind, block, copy, side)
        if shared:
            points = [_cell_of(point, block, copy, side) for point in shared.points]
            shared = shared._replace(points=points)
        osmosis = Osmosis(copy, replace(settings, kind=shadow), shared=shared)
        self._evolutions = each(
            lambda equation: KrylovEvolution(equation, for_display=True),
            osmosis.equations(),
            spare=1,
        )

    def frame(self, time: float) -> np.ndarray:
        """Return the block at `time`, in the units of its own pixels."""
        values, side = self._block.values, self._side
        frame = np.empty_like(values)

        def relight(at: int) -> None:
            gain = self._evolutions[at].gain(time / side**2)
            added = enlarged(gain - 1, side, values.shape[1:])
            with np.errstate(invalid="ignore"):
                added *= values[at] - self._block.offsets[at].level
                np.add(values[at], added, out=frame[at])

        each(relight, range(len(values)), spare=1)
        return frame


def _binned(block: Block, shadow: Shadow, side: int) -> Block:
    """Return the copy. It ends inside its plane where the block does."""
    window, mask = block.piece.window, block.companions["mask"][0]
    values = _means(block.values, side)
    corner = -(-np.array(window.corner) // side)
    space = corner + values.shape[1:] + window.inner_ends[1]
    small = Window(tuple(corner.tolist()), values.shape[1:], tuple(space.tolist()))
    mask = reduced(mask != 0 if shadow.mask_kind == "boundary" else mask, side)
    companions = {"mask": mask[None].copy()}
    if "guide" in block.companions:
        companions["guide"] = _means(block.companions["guide"], side)
    piece = block.piece._replace(window=small)
    return Block(piece, values, values, block.offsets, companions)


def _means(channels: np.ndarray, side: int) -> np.ndarray:
    """Average each plane's cells. Of a volume's planes, one in each cell is taken."""
    planes = channels[:, ::side] if channels.ndim == 4 else channels
    return cell_means(planes, side, side)


def _cell_of(pixel: Point, block: Block, copy: Block, side: int) -> Point:
    inside = np.subtract(pixel, block.piece.window.corner) // side
    return tuple(np.maximum(copy.piece.window.corner + inside, 0).tolist())


def _for_cells(shadow: Shadow, block: Block, copy: Block, side: int) -> Shadow:
    """Return the settings with their places and lengths in the copy's cells."""
    if isinstance(reference := shadow.reference, tuple):
        reference = _cell_of(reference, block, copy, side)
    # The band covers whole cells. What it has grown by, it must conduct better.
    fine, coarse = (
        np.mean(version.companions["mask"] != 0) for version in (block, copy)
    )
    coupling = min((shadow.coupling or 1) * float(coarse / fine), 1)
    width = shadow.width and max(shadow.width / side, 2)
    return replace(
        shadow, reference=reference, coupling=coupling, width=width, strokes=None
    )
