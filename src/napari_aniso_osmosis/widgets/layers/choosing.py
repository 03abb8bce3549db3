"""Which layers a panel offers as its image and its mask, and which it picks itself."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes

from napari_aniso_osmosis.core.correction import Correction

from .channels import overlays
from .mask_images import looks_like_a_mask, may_be_a_mask
from .origins import origin_of
from .outputs import (
    BAND_USED,
    DRAFT,
    LIGHTS,
    RESULT,
    TILES,
    corrections_of,
    role_of,
)
from .transforms import grid_shape, to_world


def images(layers: Sequence[Layer]) -> list[Layer]:
    """Return the layers that can be corrected."""
    return [
        layer
        for layer in layers
        if isinstance(layer, Image) and role_of(layer) not in (DRAFT, *LIGHTS)
    ]


def awaits(kind: Correction, layers: Sequence[Layer], layer: Layer) -> bool:
    """Whether a layer is a picture, or the result of other corrections than `kind`."""
    if role_of(layer) == RESULT:
        return kind.name not in corrections_of(layer)
    return role_of(layer) is None and not looks_like_a_mask(layer, layers)


def as_channels(images: Sequence[Image]) -> list[list[Image]]:
    """Group the grey images that lie exactly on each other, and keep their order."""
    groups: list[list[Image]] = []
    for image in images:
        group = next(
            (group for group in groups if _could_be_channels(group[0], image)), None
        )
        if group is None:
            groups.append(group := [])
        group.append(image)
    return groups


def channels_beside(layers: Sequence[Layer], image: Image) -> list[Image]:
    """Return the layers that show the channels of an image's picture, itself too.

    They have been through the same corrections. Either one file holds them all, or
    they are shown as one overlay.
    """
    found = {origin_of(image).name: image}
    for layer in reversed(images(layers)):
        is_alike = _could_be_channels(image, layer) and _picture(layer) == _picture(
            image
        )
        if is_alike and corrections_of(layer) == corrections_of(image):
            found.setdefault(origin_of(layer).name, layer)
    alike = [layer for layer in layers if layer in found.values()]
    if _picture(image):
        return alike
    return next((run for run in overlays(alike) if image in run), [image])


def _picture(image: Image) -> str | None:
    channel = origin_of(image).channel
    return channel.picture if channel else None


def _could_be_channels(one: Image, other: Image) -> bool:
    return (
        not (one.rgb or other.rgb)
        and np.array_equal(one.level_shapes, other.level_shapes)
        and one.multiscale == other.multiscale
        and np.allclose(to_world(one), to_world(other), rtol=1e-9, atol=0)
    )


def masks(layers: Sequence[Layer], image: Image | None) -> list[Layer]:
    """Return the layers that can be an image's mask, with any picture of its size."""

    def can_be(layer: Layer) -> bool:
        if role_of(layer) == BAND_USED:
            return False
        if not may_be_a_mask(layer) or layer is image:
            return isinstance(layer, Labels | Shapes)
        fits = image is not None and grid_shape(layer)[-2:] == grid_shape(image)[-2:]
        return fits or looks_like_a_mask(layer, layers)

    return list(filter(can_be, layers))


def is_drawn(layers: Sequence[Layer], layer: Layer) -> bool:
    """Whether one of `masks` is clearly a mask."""
    return not isinstance(layer, Image) or looks_like_a_mask(layer, layers)


def marks_shadows(layers: Sequence[Layer], layer: Layer) -> bool:
    """Prefer Labels to other masks, but never take a mosaic's tiles."""
    painted = [
        layer
        for layer in layers
        if isinstance(layer, Labels) and role_of(layer) not in (TILES, BAND_USED)
    ]
    return layer in painted or not (painted or role_of(layer))
