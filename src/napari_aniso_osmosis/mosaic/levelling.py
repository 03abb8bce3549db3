"""From reduced planes to their light: what they share, and what each has alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..camera.offset import Offset
from ..compute.threads import each
from ..image.layout import Plane
from ..report import Gain
from .blends import evening
from .fields import Fields, Fit, View, fit_fields
from .light import Light
from .observed import Cells, Seams, blend_width, cell_means, cells_of, sampled, seams_of
from .reduced import Reduced
from .seams import closing
from .tiles import Tiles

FEWEST_TILES = 8  # over all planes: with fewer, the specimen shows in the flat field
_UNEVEN = 0.01  # of the pitch: tiles whose sizes vary less are worth no more fits
# Half of a 95% interval, in a tile's standard errors and of the spread of all levels.
# Both are calibrated: the seams' errors add up from tile to tile.
_ERRORS, _DRIFT = 5, 0.3


@dataclass(frozen=True)
class Levelled:
    """A plane's light in each channel, and its tiles' gains."""

    lights: list[Light]
    gains: list[Gain]


@dataclass(frozen=True)
class Levelling:
    """What the planes share. `flatten` says whether the fields are applied."""

    tiles: Tiles
    blend: float
    offsets: list[Offset]
    fits: list[Fit]
    flatten: bool
    pooled: bool  # whether a plane may have levels of its own
    brightness: np.ndarray  # the log by which each channel would be dimmed

    @classmethod
    def of(
        cls,
        planes: Sequence[Reduced],
        tiles: Tiles,
        offsets: list[Offset],
        fields: Sequence[Fields] | None,
    ) -> "Levelling":
        """Fit the planes together, or with `fields` only their tiles' levels."""
        best = cls.fitted(planes, tiles, offsets, fields)
        uneven = np.diff(tiles.frames)[..., 0].std(axis=0) > _UNEVEN * tiles.pitch
        if best.blend or not uneven.any():
            return best
        # Tiles off the grid were pasted over one end of their neighbours.
        others = (
            cls.fitted(planes, replace(tiles, anchor=end), offsets, fields)
            for end in (0, 1)
        )
        return min(best, *others, key=lambda it: sum(fit.misfit for fit in it.fits))

    @classmethod
    def fitted(
        cls,
        planes: Sequence[Reduced],
        tiles: Tiles,
        offsets: list[Offset],
        fields: Sequence[Fields] | None,
        dust: Sequence[np.ndarray | None] = (),
    ) -> "Levelling":
        """Fit tiles as they are. A channel may have known `dust`, as logs at nodes."""
        first = planes[0]
        blend, cells = blend_width(first, tiles), cells_of(first, tiles)
        seams = [seams_of(plane, tiles, blend) for plane in planes]
        flatten = bool(fields) or len(tiles) * len(planes) >= FEWEST_TILES

        def fit(at: int) -> tuple[Fit, float]:
            views = [
                _view(*it, cells, at, offsets[at].level)
                for it in zip(planes, seams, strict=True)
            ]
            if dust and (specks := dust[at]) is not None:
                found = _fit_beside_dust(views, cells, specks)
            else:
                known = fields[at] if fields else None
                found = fit_fields(views, cells, known, few=not flatten)
            flat, dark = (sampled(it, cells.points) * flatten for it in found.fields)
            before = np.array([view.cells for view in views])
            after = (before - dark) / np.exp(flat + found.levels[:, None, None])
            return found, _brightening(before, after)

        fits, brightness = zip(*each(fit, range(len(offsets))), strict=True)
        return cls(
            tiles,
            blend,
            offsets,
            list(fits),
            flatten,
            len(planes) > 1,
            np.array(brightness),
        )

    def light(self, at: int, levels: np.ndarray | None = None) -> Light:
        """Return a channel's light, by default with the levels that planes share."""
        fit = self.fits[at]
        flat, dark = (it * self.flatten for it in fit.fields)
        levels = fit.levels if levels is None else levels
        return Light(self.tiles, self.blend, flat, dark, levels + self.brightness[at])

    def levelled(self, plane: Plane, reduced: Reduced) -> Levelled:
        """Add a plane's own levels, and close its seams."""
        cells = cells_of(reduced, self.tiles)
        seams = seams_of(reduced, self.tiles, self.blend) if self.pooled else None
        lights, gains = [], []
        for at, (fit, offset) in enumerate(zip(self.fits, self.offsets, strict=True)):
            levels = fit.levels
            if seams:
                view = _view(reduced, seams, cells, at, offset.level)
                levels = levels + fit_fields([view], cells, fit.fields, levels).levels
            light = self.light(at, levels)
            if self.flatten:
                light = replace(
                    light, rest=closing(light, reduced, at, offset.level, cells)
                )
            if self.flatten and self.blend:
                light = replace(light, smooth=evening(light, reduced, at, offset.level))
            lights.append(light)
            share = np.isfinite(cell_means(reduced, cells, at)).sum(axis=(1, 2))
            gains += self._gains(plane, at, light, share / cells.side**2)
        return Levelled(lights, gains)

    def _gains(
        self, plane: Plane, at: int, light: Light, share: np.ndarray
    ) -> list[Gain]:
        error = np.sqrt(self.fits[at].variance)
        reach = np.hypot(_ERRORS * error, _DRIFT * light.levels[share > 0].std())
        values = np.exp(
            [0 * reach, -reach, reach] - light.levels - light.flat.mean()
        ).T.tolist()
        points = (self.tiles.boxes.sum(axis=2) // 2).tolist()
        pixels = np.minimum(
            share * np.diff(self.tiles.frames).prod(axis=(1, 2)),
            np.diff(self.tiles.boxes).prod(axis=(1, 2)),
        )
        return [
            Gain(
                plane,
                at,
                tuple(points[it]),
                round(pixels[it]),
                False,
                values[it][0],
                values[it][1],
                values[it][2],
                self.offsets[at].level,
                tile=int(it) + 1,
            )
            for it in np.flatnonzero(share)
        ]


def _view(plane: Reduced, seams: Seams, cells: Cells, at: int, offset: float) -> View:
    return View(
        cell_means(plane, cells, at) - offset, seams, seams.values[at] - float(offset)
    )


def _fit_beside_dust(views: list[View], cells: Cells, dust: np.ndarray) -> Fit:
    """Fit the smooth fields to tiles whose dust is taken out, and then add it."""
    clean = [
        View(
            view.cells / np.exp(sampled(dust, cells.points)),
            view.seams,
            view.ends / np.exp(sampled(dust, view.seams.points)),
        )
        for view in views
    ]
    fit = fit_fields(clean, cells)
    nodes = max(len(dust), len(fit.fields.flat))
    (flat, dark), (dust, _) = fit.fields.on(nodes), Fields(dust, dust).on(nodes)
    return replace(fit, fields=Fields(flat + dust, dark))


def _brightening(before: np.ndarray, after: np.ndarray) -> float:
    """Return the log by which levelling would raise the typical brightness."""
    total = np.nansum(before), np.nansum(after)
    return float(np.log(total[1] / total[0])) if min(total) > 0 else 0.0
