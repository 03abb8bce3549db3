"""Add what bioio can translate into OME: objectives, wavelengths and exposures."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from napari_aniso_osmosis.numerics.quiet import ignoring_warnings

from ..stored import Stored


def add_instrument(path: Path, images: Sequence[Stored], scenes: Sequence[int]) -> None:
    """Describe each image by its scene in bioio's document, as far as there is one."""
    # Each of bioio's readers fails in its own way, and the images are whole without it.
    with suppress(Exception), ignoring_warnings():
        import bioio

        from .. import ome

        document = bioio.BioImage(path).reader.ome_metadata
        described = [document.images[scene] for scene in scenes]
        for number, (stored, image) in enumerate(zip(images, described, strict=True)):
            if len(set(scenes)) < len(scenes):
                image = ome.copy_for_tile(image, number)
            ome.adopt(stored, ome.Source(document, image))
