"""Relight the soft shadows of one block, at once or over time. Nothing is inpainted."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from napari_aniso_osmosis.core.image.planes import Block, Window
from napari_aniso_osmosis.core.image.windows import CoversEverything
from napari_aniso_osmosis.core.relighting import Relighting
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.numerics.threads import each

from ..settings import Shadow
from .area import Area, GridOperators, areas_of, around_edges
from .contours import Shade, find_shade
from .core import dead_core
from .judge_gains import judge_gains

# Of the usual light: darker cells count as this dark, and bound the gain.
_DARKEST = 0.01
_FADE = 2  # pixels over which the gain ends at a dead core
_SETTLED = 3e-3  # the light that may be missing from a last frame
_STEPS = 8  # implicit ones between two frames: accuracy against time


def areas_in(block: Block, shadow: Shadow) -> list[Area]:
    """Return a block's areas."""
    painted = block.companions["mask"][0] != 0
    if painted.all():
        raise CoversEverything
    return list(
        areas_of(around_edges(painted) if shadow.mask_kind == "soft_edge" else painted)
    )


def cell_logs(block: Block, area: Area) -> np.ndarray:
    """Return the log of each channel's light in the cells, NaN if it has none."""
    logs = []
    for values, offset in zip(block.values, block.offsets, strict=True):
        light = area.means(values[area.box] - offset.level)
        known = light[np.isfinite(light)]
        usual = np.median(known[known > 0]) if (known > 0).any() else np.nan
        logs.append(np.log(np.maximum(light, _DARKEST * usual)))
    return np.array(logs, float)


def shades_of(logs: np.ndarray, area: Area, shadow: Shadow) -> list[Shade]:
    """Return each channel's light, from (channel, plane, *cells) logs."""
    if not shadow.pools_channels:
        return find_shade(logs, area.inside)
    (shared,) = find_shade(logs.reshape(1, -1, *logs.shape[2:]), area.inside)
    none = Shade(0 * shared.logs, 0)
    return [shared if np.isfinite(channel).any() else none for channel in logs]


class SoftRelighting(Relighting):
    """`known` has the light of the areas in some windows, if the planes share it."""

    def __init__(
        self,
        block: Block,
        settings: Settings[Shadow],
        known: Mapping[Window, list[list[Shade]]],
    ) -> None:
        self._block, self._settings, self.report = block, settings, Report()
        self._areas = areas = areas_in(block, settings.kind)
        self._shades = known.get(block.piece.window) or each(
            lambda area: shades_of(
                cell_logs(block, area)[:, None], area, settings.kind
            ),
            areas,
        )
        self._cores = [
            self._core(*pair) for pair in zip(areas, self._shades, strict=True)
        ]
        self._liftings: list[LightDiffusion] = []

    @property
    def settled(self) -> bool:
        """Whether later frames would all look like the result."""
        return all(
            abs(lifting.missing).max(initial=0) < _SETTLED for lifting in self._liftings
        )

    def frame(self, time: float) -> np.ndarray:
        """Return the block at `time`. Off the areas, no bit changes."""
        block, frame = self._block, self._block.values.copy()
        logs = [np.array([shade.logs for shade in shades]) for shades in self._shades]
        if time < np.inf:
            steps = self._settings.axes.steps
            self._liftings = self._liftings or [
                LightDiffusion(*pair, steps)
                for pair in zip(self._areas, logs, strict=True)
            ]
            logs = [
                whole - lifting.logs(time)
                for whole, lifting in zip(logs, self._liftings, strict=True)
            ]
        for area, core, channels in zip(self._areas, self._cores, logs, strict=True):
            alive = 1 - ndimage.gaussian_filter(core * 1.0, _FADE) if core.any() else 1
            for values, offset, cells in zip(
                frame, block.offsets, channels, strict=True
            ):
                if cells.any():
                    view, gain = values[area.box], np.exp(-area.spread(cells) * alive)
                    np.copyto(
                        view,
                        offset.level + gain * (view - offset.level),
                        where=area.pixels,
                    )
        if time == np.inf:
            parts = list(zip(self._areas, self._shades, self._cores, strict=True))
            judge_gains(block, frame, parts, self._settings.camera, self.report)
        return frame

    def _core(self, area: Area, shades: list[Shade]) -> np.ndarray:
        lit = [at for at, shade in enumerate(shades) if shade.logs.any()]
        if not lit:
            return np.zeros(area.pixels.shape, bool)
        block = self._block
        light = np.mean(
            [block.values[at][area.box] - block.offsets[at].level for at in lit], axis=0
        )
        return dead_core(light, area, np.mean([shades[at].logs for at in lit], axis=0))


class LightDiffusion:
    """Gives the light that is still missing, at times that do not fall.

    It diffuses in from the area's rim. That is osmosis with this drift on an even
    specimen, followed on the area's cells.
    """

    def __init__(self, area: Area, logs: np.ndarray, spacing: np.ndarray) -> None:
        slopes = zip(GridOperators(area.inside).first, area.cell * spacing, strict=True)
        self._rates = sum(
            difference.T @ difference / size**2 for difference, size in slopes
        )
        self._inside, self._time = area.inside, 0.0
        self.missing = 1 - np.exp(logs[:, area.inside].T)

    def logs(self, time: float) -> np.ndarray:
        """Advance to `time`, and return (channel, *cells) logs of the light."""
        step = (time - self._time) / _STEPS
        factors = splu(
            (sparse.eye_array(len(self.missing)) + step * self._rates).tocsc()
        )
        for _ in range(_STEPS):
            self.missing = factors.solve(self.missing)
        logs, self._time = np.zeros((self.missing.shape[1], *self._inside.shape)), time
        logs[:, self._inside] = np.log1p(-self.missing.T)
        return logs
