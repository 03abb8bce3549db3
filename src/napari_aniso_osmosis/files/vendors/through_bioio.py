"""What bioio adds: the instrument's settings, and formats that we have no files of."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.numerics.quiet import ignoring_warnings

from ..stored import ChannelInfo, Stored


def add_instrument(path: Path, images: Sequence[Stored], scenes: Sequence[int]) -> None:
    """Add the objective, wavelengths and exposures of each image's scene, if known."""
    # Each of bioio's readers fails in its own way, and the images are whole without it.
    with suppress(Exception), ignoring_warnings():
        import bioio

        from .. import ome

        document = bioio.BioImage(path).reader.ome_metadata
        described = [document.images[scene] for scene in scenes]
        for stored, image in zip(images, described, strict=True):
            # Our readers know the sizes, and bioio makes up those that a file lacks.
            pixels = image.pixels
            pixels.physical_size_x = pixels.physical_size_y = None
            pixels.physical_size_z = None
            if len(set(scenes)) < len(scenes):  # A scene's place is not its tiles'.
                pixels.planes, image.stage_label = [], None
            ome.adopt(stored, ome.Source(document, image))


def read(path: Path) -> list[Stored]:
    """Open each scene lazily, through a plugin of bioio that the user has added."""
    import bioio
    from bioio.plugins import get_plugins

    if path.suffix.lower() not in get_plugins(use_cache=True):
        raise ImportError
    file, images = bioio.BioImage(path), []
    for number, scene in enumerate(file.scenes):
        file.set_scene(number)
        images.append(_scene(file))
        images[-1].name = str(scene)
    images[0].notes.append("This format is untested, so check its axes and its scale.")
    add_instrument(path, images, range(len(images)))
    return images


def _scene(file: Any) -> Stored:
    # bioio's standard axes would take the first of each angle, phase or the like.
    further = set(file.reader.dims.order) - {*file.dims.order, "M"}
    holder = (
        file.reader
        if any(file.reader.dims[letter][0] > 1 for letter in further)
        else file
    )
    data, letters = holder.dask_data, holder.dims.order
    kept = [n > 1 or axis in "YX" for axis, n in zip(letters, data.shape, strict=True)]
    data = data[tuple(slice(None) if is_kept else 0 for is_kept in kept)]
    letters = [axis for axis, is_kept in zip(letters, kept, strict=True) if is_kept]
    stored = Stored(
        data, "".join(letter if letter in "TZCYXS" else "Q" for letter in letters)
    )
    stored.other_axes = tuple(letter for letter in letters if letter not in "TZCYXS")
    for axis in "ZYX":
        stored.set_size(axis, getattr(file.physical_pixel_sizes, axis), "µm")
    stored.set_size("T", file.scale.T, "s")
    stored.channels = [ChannelInfo(str(name)) for name in file.channel_names]
    return stored
