"""One window in memory, with its band, its reference region and its orientation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..boundary.regions import Regions
from ..compute.filters import grow
from ..compute.threads import each
from ..model.channel import Channel
from ..model.equation import Equation
from ..model.pairs import Pairs, band_pairs
from ..model.trust import rim_weights
from ..orientation.estimate import estimate_structure
from ..orientation.strokes import steering_from
from ..orientation.tensors import Structure, diffusion_tensors
from ..settings import Settings
from .band import prepare_band
from .report import Report, place
from .windows import Window

_SAMPLE = 50_000  # pixels that set the bright level


@dataclass(frozen=True)
class Cutout:
    """A window's share of a job's arrays."""

    window: Window
    image: np.ndarray  # (channel, *space)
    mask: np.ndarray
    orientation: np.ndarray | None = None  # (component, *space)
    guide: np.ndarray | None = None
    strokes: np.ndarray | None = None


class Scene:
    """Everything that the channels of a window share.

    With `literal`, the mask is the band as it stands, with no repairs.
    """

    def __init__(
        self, cutout: Cutout, settings: Settings, *, literal: bool = False
    ) -> None:
        self.cutout, self.settings, self.report = cutout, settings, Report()
        self.window, self._literal = cutout.window, literal
        self._sample = _near(cutout.mask)
        self.incoherence: np.ndarray | float = 1.0  # set with the equations
        dark = np.broadcast_to(
            np.ravel(settings.dark_level)[: len(cutout.image)], len(cutout.image)
        )
        self.channels = each(
            lambda at: Channel(cutout.image[at], dark[at], self._sample),
            range(len(dark)),
        )

    @cached_property
    def guides(self) -> list[Channel] | None:
        """The guide of each channel, if there is one."""
        if self.cutout.guide is None:
            return None
        guides = np.broadcast_to(self.cutout.guide, self.cutout.image.shape)
        if not (np.isfinite(guides).all() and guides.min() > 0):
            raise ValueError(
                "The guide must be positive and finite, as its logarithm gives the "
                "drift. Add an offset, or clip it from below."
            )
        return [Channel(guide, 0, self._sample, noise_free=True) for guide in guides]

    @cached_property
    def regions(self) -> Regions:
        """The band and the regions."""
        mask, settings = self.cutout.mask, self.settings
        if self.guides and settings.epsilon == 1 and settings.coupling == 1:
            # The band is then like the rest, so one pixel of it keeps the fast grid.
            return Regions(np.arange(mask.size).reshape(mask.shape) == 0)
        if self.guides or self._literal:
            return Regions(mask != 0)
        return prepare_band(
            mask, self.channels, settings, self.window.corner, self.report
        )

    @cached_property
    def reference(self) -> np.ndarray:
        """Whether each label is part of the reference region."""
        regions, choice = self.regions, self.settings.reference
        reference = (regions.on_border() & self.window.inner_ends).any(axis=(1, 2))
        if not reference[1:].any() and len(reference) > 1:
            if isinstance(choice, tuple):
                region = int(regions.labels[choice])
                if not region:
                    raise ValueError(
                        f"The reference pixel {place(choice)} lies on the boundary. "
                        "Pick one inside the region to keep."
                    )
            else:
                region = 1 + int(regions.sizes[1:].argmax())
            reference[region] = True
        reference[0] = False
        return reference

    def structure(self, pixels: np.ndarray) -> Structure:
        """Estimate the structure at flat indices."""
        images = [channel.positive for channel in self.guides or self.channels]
        return estimate_structure(
            images, None if self.guides else self.regions, pixels, self.settings
        )

    def equations(self) -> list[Equation]:
        """Return each channel's equation. All share one orientation."""
        settings, reference, pairs = self.settings, self.reference, self._pairs()
        guides = self.guides

        def equation(at: int) -> Equation:
            return Equation(
                self.channels[at],
                self.regions,
                pairs,
                settings.steps,
                reference=reference,
                keep_mean=settings.reference == "mean",
                robust=bool(settings.robust),
                guide=guides[at] if guides else None,
            )

        return each(equation, range(len(self.channels)), spare=1)

    def _pairs(self) -> Pairs:
        settings, pixels = self.settings, self.regions.pixels
        if settings.epsilon == 1:
            tensors = np.tile(np.eye(settings.spatial_ndim), (len(pixels), 1, 1))
            across = np.ones(len(pixels))
        else:
            structure = self.structure(pixels)
            epsilon = None if isinstance(settings.epsilon, str) else settings.epsilon
            if epsilon is None:
                self.incoherence = structure.incoherence
            steering = self._steering(structure)
            tensors, across = diffusion_tensors(structure, epsilon, steering)
        rim = rim_weights(across) if settings.robust else 1.0
        pairs = band_pairs(self.regions, tensors, settings.steps, rim)
        return pairs.scaled(settings.coupling or 1)

    def _steering(self, structure: Structure) -> np.ndarray | None:
        cutout, regions, steps = self.cutout, self.regions, self.settings.steps
        index = np.unravel_index(regions.pixels, regions.shape)
        if cutout.orientation is not None:
            vectors = np.moveaxis(cutout.orientation, 0, -1)[index].astype(float)
            length = np.linalg.norm(vectors, axis=-1, keepdims=True)
            usable = np.isfinite(length) & (length > 0)
            return np.divide(vectors, length, out=np.zeros_like(vectors), where=usable)
        if cutout.strokes is None:
            return None
        points = (np.transpose(index) + self.window.corner) * steps
        return steering_from(
            cutout.strokes * steps, points, structure.direction, regions.half_width
        )


def _near(mask: np.ndarray) -> np.ndarray:
    """Sample the flat indices of the pixels on the mask and a few steps from it."""
    stride = 1 if mask.size < _SAMPLE else 2
    coarse = mask[(slice(None, None, stride),) * mask.ndim] != 0
    index = np.flatnonzero(grow(coarse, 4) if coarse.any() else ~coarse)
    position = np.unravel_index(index[:: len(index) // _SAMPLE + 1], coarse.shape)
    return np.ravel_multi_index([stride * along for along in position], mask.shape)
