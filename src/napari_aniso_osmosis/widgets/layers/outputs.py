"""The layers that the widgets add: where they sit, and how they are known again."""

from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_aniso_osmosis.core.correction import Correction
from napari_aniso_osmosis.core.settings import PACKAGE, Settings
from napari_aniso_osmosis.corrections import correction_of
from napari_aniso_osmosis.numerics.arrays import is_lazy
from napari_aniso_osmosis.pipeline import history

from .source_files import record_of
from .transforms import copy_transform

# The settings are under PACKAGE, as JSON. This key says what the layer is.
ROLE = f"{PACKAGE}:role"
RESULT, GAIN, FLAT, TILES = "corrected", "gain", "flat field", "tiles"
DARK, BAND_USED = "dark field", "boundary used"
ADDED = "added light"
LIGHTS = GAIN, FLAT, DARK, ADDED  # the images that show a light, and no specimen
DRAFT = "time steps"  # of a run whose earlier result stays until this one is finished
_LOOK = (
    "colormap", "contrast_limits", "gamma", "opacity", "blending", "interpolation2d",
    "rendering",
)  # fmt: skip
_SOURCES: WeakKeyDictionary[Layer, ref[Image]] = WeakKeyDictionary()


def source_of(layer: Layer) -> Image | None:
    """Return the image that an output was made from, if that still exists."""
    return _SOURCES[layer]() if layer in _SOURCES else None


def inputs_of(layer: Layer | None) -> Iterator[Image]:
    """Yield the image that a layer was made from, the one before that, and so on."""
    while layer is not None and (layer := source_of(layer)) is not None:
        yield layer


def role_of(layer: Layer) -> str | None:
    """Return what kind of output a layer is, if it is one."""
    return layer.metadata.get(ROLE)


def corrections_of(layer: Image) -> list[str]:
    """Return the kinds of correction that an image has been through."""
    return history.corrections_of(record_of(layer))


def look(image: Image) -> dict[str, Any]:
    """Return the keywords that show an image as `image` is shown."""
    return {name: getattr(image, name) for name in _LOOK}


class Outputs:
    """A panel's latest layer of each role for each image, which a new run updates."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._layers: WeakKeyDictionary[Image, dict[str, Layer]] = WeakKeyDictionary()

    def adopt(self, kind: Correction, roles: Sequence[str]) -> None:
        """Take over one kind's open outputs, as when its dock is opened again."""
        for layer in self._viewer.layers:
            if (role := role_of(layer)) in roles and (image := source_of(layer)):
                last = history.corrections_of(layer.metadata.get(PACKAGE))[-1:]
                if last == [kind.name]:
                    self._layers.setdefault(image, {})[str(role)] = layer

    def get(self, image: Image | None, role: str) -> Layer | None:
        """Return the latest such layer, if it is still open."""
        layer = None if image is None else self._layers.get(image, {}).get(role)
        return layer if layer in self._viewer.layers else None

    def forget(self, layer: Layer) -> None:
        """Leave a layer alone from now on, and also the outputs made from it."""
        self._layers.pop(layer, None)
        for layers in self._layers.values():
            for role in [role for role, known in layers.items() if known is layer]:
                del layers[role]

    def put(
        self,
        image: Image,
        role: str,
        kind: str,
        data: Any,
        settings: Settings[Any],
        told: dict[str, Any] | None = None,
        **options: Any,
    ) -> Layer:
        """Update the layer of this role, or add one, by default right on `image`.

        What is `told` goes into its metadata before its data is shown.
        """
        ndim = data[0].ndim if isinstance(data, list) else data.ndim
        placed = copy_transform(image, last=ndim if kind != "vectors" else None)
        options = placed | options
        record = history.after(record_of(image), settings)
        told = {PACKAGE: record} | (told or {})
        layer = self.get(image, role)
        if layer is not None and _fits(layer, data, options):
            layer.metadata.update(told)
            layer.data = data
            for name in placed:
                if not np.array_equal(getattr(layer, name), options[name]):
                    setattr(layer, name, options[name])
            return layer
        name, metadata = f"{image.name} {role}", {ROLE: role} | told
        if role == RESULT:
            theirs = image.metadata.items()
            metadata |= {k: v for k, v in theirs if not str(k).startswith(PACKAGE)}
            if role_of(image) == RESULT:
                name = f"{image.name}, {correction_of(settings).done}"
        layer = Layer.create(data, options | {"name": name, "metadata": metadata}, kind)
        self._layers.setdefault(image, {})[role] = layer
        _SOURCES[layer] = ref(image)
        layers = self._viewer.layers
        # An image goes under the paint and the lines, which it would cover.
        under = [at for at, layer in enumerate(layers) if isinstance(layer, Image)]
        layers.insert(under[-1] + 1 if kind == "image" else len(layers), layer)
        return layer


def _fits(layer: Layer, data: Any, options: dict[str, Any]) -> bool:
    """Whether napari can take `data` in place of a layer's own."""
    return (
        layer.ndim == len(options["scale"])
        and layer.multiscale == isinstance(data, list)
        and is_lazy(layer.data) == is_lazy(data)
    )
