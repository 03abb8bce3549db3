"""Set up the paper's equation on one block: the band, the region to keep, and W."""

from functools import cached_property

import numpy as np

from ..camera.channel import Channel
from ..compute.filters import grow
from ..compute.threads import each
from ..errors import InputError
from ..image.planes import Block
from ..model.equation import Equation
from ..model.pairs import Pairs, band_pairs
from ..model.regions import Regions
from ..model.trust import rim_weights
from ..orientation.strokes import steering_from
from ..orientation.structure_tensor import structure_tensor
from ..orientation.tensors import Structure, diffusion_tensors
from ..orientation.voting import tensor_voting
from ..report import Report
from ..settings import Settings, Shadow
from .boundary.band import prepare_band

_SAMPLE = 50_000  # pixels that set the bright level: steadiness against time
# rho in pixels, or this share of a wide band's half width, to reach its middle.
# More steadies the direction, and less follows curves.
_RHO, _RHO_OF_BAND, _LARGEST_RHO = 4.0, 0.6, 64


class Osmosis:
    """Everything that the channels of a block share.

    With `literal`, the mask is the band as it stands, with no repairs.
    """

    def __init__(
        self, block: Block, settings: Settings[Shadow], *, literal: bool = False
    ) -> None:
        self.block, self.window, self.report = block, block.piece.window, Report()
        self.settings, self.spacing = settings.kind, settings.axes.steps
        self.mask, self._literal = block.companions["mask"][0], literal
        self._sample = _near(self.mask)
        self.incoherence: np.ndarray | float = 1.0  # set with the equations
        self.channels = each(
            lambda at: Channel(block.values[at], block.dark[at], self._sample),
            range(len(block.values)),
        )

    @cached_property
    def guides(self) -> list[Channel]:
        """The guide of each channel, if there is one."""
        if (guide := self.block.companions.get("guide")) is None:
            return []
        if not (np.isfinite(guide).all() and guide.min() > 0):
            raise ValueError(
                "The guide must be positive and finite, as its logarithm gives the "
                "drift. Add an offset, or clip it from below."
            )
        guides = np.broadcast_to(guide.astype(float), self.block.values.shape)
        return [Channel(guide, 0, self._sample, noise_free=True) for guide in guides]

    @cached_property
    def regions(self) -> Regions:
        """The band and the regions."""
        mask, settings = self.mask, self.settings
        if self.guides and settings.epsilon == 1 and settings.coupling == 1:
            # The band is then like the rest, so one pixel of it keeps the fast grid.
            return Regions(np.arange(mask.size).reshape(mask.shape) == 0)
        if self.guides or self._literal:
            return Regions(mask != 0)
        return prepare_band(mask, self.channels, settings, self.window, self.report)

    @cached_property
    def reference(self) -> np.ndarray:
        """Whether each label is part of the reference region."""
        regions, choice = self.regions, self.settings.reference
        reference = (regions.on_border() & self.window.inner_ends).any(axis=(1, 2))
        if not reference[1:].any() and len(reference) > 1:
            if not isinstance(choice, tuple):
                region = 1 + int(regions.sizes[1:].argmax())
            elif not (region := int(regions.labels[choice])):
                raise InputError(
                    "The reference pixel {place} lies on the boundary. Pick one inside "
                    "the region to keep.",
                    setting="reference",
                    place=choice,
                )
            reference[region] = True
        reference[0] = False
        return reference

    def structure(self, pixels: np.ndarray) -> Structure:
        """Estimate the structure at flat indices, by the method of the settings."""
        settings, rho = self.settings, self.settings.rho or _RHO
        images = [channel.positive for channel in self.guides or self.channels]
        band = np.zeros(self.mask.shape, bool) if self.guides else self.regions.band
        if settings.method == "tensor_voting":
            return tensor_voting(
                images, band, pixels, settings.sigma, settings.scales, self.spacing
            )
        masked = settings.method == "structure_tensor"
        if masked and not (settings.rho or self.guides):
            rho = np.clip(_RHO_OF_BAND * self.regions.half_width, _RHO, _LARGEST_RHO)
        return structure_tensor(
            images, band if masked else None, pixels, settings.sigma, rho, self.spacing
        )

    def equations(self) -> list[Equation]:
        """Return each channel's equation. All share one orientation."""
        reference, pairs, guides = self.reference, self._pairs(), self.guides

        def equation(at: int) -> Equation:
            return Equation(
                self.channels[at],
                self.regions,
                pairs,
                self.spacing,
                reference=reference,
                keep_mean=self.settings.reference == "mean",
                robust=bool(self.settings.robust),
                guide=guides[at] if guides else None,
            )

        return each(equation, range(len(self.channels)), spare=1)

    def _pairs(self) -> Pairs:
        settings, pixels = self.settings, self.regions.pixels
        if settings.epsilon == 1:
            tensors = np.tile(np.eye(len(self.spacing)), (len(pixels), 1, 1))
            across = np.ones(len(pixels))
        else:
            structure = self.structure(pixels)
            epsilon = None if isinstance(settings.epsilon, str) else settings.epsilon
            if epsilon is None:
                self.incoherence = structure.incoherence
            steering = self._steering(structure)
            tensors, across = diffusion_tensors(structure, epsilon, steering)
        rim = rim_weights(across) if settings.robust else 1.0
        pairs = band_pairs(self.regions, tensors, self.spacing, rim)
        return pairs.scaled(settings.coupling or 1)

    def _steering(self, structure: Structure) -> np.ndarray | None:
        regions, ndim = self.regions, len(self.spacing)
        index = np.unravel_index(regions.pixels, regions.shape)
        if (given := self.block.companions.get("orientation")) is not None:
            vectors = np.moveaxis(given, 0, -1)[index].astype(float)
            length = np.linalg.norm(vectors, axis=-1, keepdims=True)
            usable = np.isfinite(length) & (length > 0)
            return np.divide(vectors, length, out=np.zeros_like(vectors), where=usable)
        if not self.settings.strokes:
            return None
        strokes = np.array(self.settings.strokes, float)
        if strokes.shape[-1] > ndim:
            planes = np.rint(strokes[:, 0, :-ndim])
            strokes = strokes[(planes == self.block.piece.plane).all(axis=1), :, -ndim:]
        points = (np.transpose(index) + self.window.corner) * self.spacing
        return steering_from(
            strokes * self.spacing, points, structure.direction, regions.half_width
        )


def _near(mask: np.ndarray) -> np.ndarray:
    """Sample the flat indices of the pixels on the mask and a few steps from it."""
    stride = 1 if mask.size < _SAMPLE else 2
    coarse = mask[(slice(None, None, stride),) * mask.ndim] != 0
    index = np.flatnonzero(grow(coarse, 4) if coarse.any() else ~coarse)
    position = np.unravel_index(index[:: len(index) // _SAMPLE + 1], coarse.shape)
    return np.ravel_multi_index([stride * along for along in position], mask.shape)
