"""Which layers a panel offers as its image and its mask, and which it picks itself."""

from collections.abc import Sequence

from napari.layers import Image, Labels, Layer, Shapes

from ...settings import Section
from ...settings.settings import KINDS
from .mask_images import looks_like_a_mask, may_be_a_mask
from .outputs import DARK, FLAT, GAIN, RESULT, TILES, corrections_of, role_of
from .transforms import grid_shape


def images(layers: Sequence[Layer]) -> list[Layer]:
    """Return the layers that can be corrected."""
    return [
        it
        for it in layers
        if isinstance(it, Image) and role_of(it) not in (GAIN, FLAT, DARK)
    ]


def awaits(kind: type[Section], layers: Sequence[Layer], layer: Layer) -> bool:
    """Whether a layer is a picture, or the result of other corrections than `kind`."""
    if role_of(layer) == RESULT:
        return kind not in map(KINDS.get, corrections_of(layer))
    return role_of(layer) is None and not looks_like_a_mask(layer, layers)


def masks(layers: Sequence[Layer], image: Image | None) -> list[Layer]:
    """Return the layers that can be an image's mask, with any picture of its size."""

    def can_be(layer: Layer) -> bool:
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
    painted = [it for it in layers if isinstance(it, Labels) and role_of(it) != TILES]
    return layer in painted or not (painted or role_of(layer))
