"""Take layers as the raw tiles of a scan, and keep its picture ready to be shown."""

import atexit
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any
from weakref import WeakSet

from napari import Viewer
from napari.layers import Image

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.files import pyramid, tiles
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.files.tiles import Placement, RawScan
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import as_lazy, in_memory
from napari_aniso_osmosis.numerics.progress import telling_of_chunks

from . import choosing
from .origins import origin_of
from .outputs import role_of
from .source_files import PLATE, files_of, path_of
from .stored_layers import as_one_image
from .transforms import corners_of

_STITCHED: WeakSet[Image] = WeakSet()


def mark_stitched(layer: Image) -> None:
    """Keep a picture from being taken for a tile."""
    _STITCHED.add(layer)


def is_stitched(layer: Image) -> bool:
    """Whether a layer was made of tiles in this viewer."""
    return layer in _STITCHED


def tile_layers(viewer: Viewer) -> list[Image]:
    """Return the selected images, or else all that are like the one selected."""
    images = [it for it in choosing.images(viewer.layers) if it not in _STITCHED]
    selected = [image for image in images if image in viewer.layers.selection]
    if len(selected) > 1 or not images:
        return selected

    def kind(image: Image) -> object:
        return image.data.shape, role_of(image)

    return [it for it in images if kind(it) == kind((selected or images)[-1])]


def scan_of(
    layers: list[Image], placement: Placement
) -> tuple[str, Callable[[], RawScan]]:
    """Return a name for some layers' scan, and the call that opens it on any thread.

    Layers that lie apart are tiles where they lie. Of others, the files may know more.
    """
    groups = choosing.as_channels(layers)
    firsts = [group[0] for group in groups]
    corners = corners_of(firsts, [-2, -1])
    name = "tiles"
    if corners[0] is None or placement.listing:
        found = [
            [path_of(it)] if PLATE in it.metadata else files_of(it) for it in layers
        ]
        if all(found) and not any(map(role_of, layers)):
            paths = list(dict.fromkeys(it for own in found for it in own if it))
            name = paths[0].parent.name if len(paths) > 1 else paths[0].stem
            return name, partial(tiles.open_scan, paths, placement)
        if placement.listing or not placement.grid.grid:
            raise InputError(
                "These layers lie in one place, and have no files that a list of "
                "positions could name. Give {grid}, or move each to its place."
            )
        groups = [[layer] for layer in layers]
    images = [*map(as_one_image, groups)]
    names = [_name(group[0], len(groups)) for group in groups]
    return name, partial(tiles.scan_of_images, images, names, corners, placement.grid)


def _name(layer: Image, count: int) -> str:
    path = path_of(layer)
    is_its_own = path and count > 1 and path.name.startswith(layer.name)
    return path.name if path and is_its_own else origin_of(layer).name


def computed(picture: Stored) -> list[Any]:
    """Return a lazy picture's levels: in memory, or else in a scratch folder."""
    count = pyramid.level_count(picture)
    with telling_of_chunks("Joining the tiles"):
        if memory.is_plentiful(2 * picture.data.nbytes):
            levels = [in_memory(picture.data)]
            while len(levels) < count:
                levels.append(pyramid.halved(levels[-1], picture.axes))
            return levels
        folder = mkdtemp(prefix="aniso-osmosis-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        arrays = [
            pyramid.empty_level(Path(folder, str(level)), picture, shape)
            for level, shape in enumerate(pyramid.level_shapes(picture, count))
        ]
        pyramid.fill_levels(picture, arrays)
    return [*map(as_lazy, arrays)]
