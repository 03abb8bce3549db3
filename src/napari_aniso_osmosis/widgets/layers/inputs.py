"""Refuse to save over a file that a layer, or a result, was read from."""

from collections.abc import Iterable
from pathlib import Path

from napari.layers import Image, Layer

from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.overwriting import Protected

from .origins import origin_of
from .source_files import files_of


def require_no_input(targets: Iterable[Path], layers: Iterable[Layer]) -> None:
    """Raise an error if writing to any target would spoil an image's file."""
    files: set[Path] = set()
    for layer in layers:
        if isinstance(layer, Image):
            own = files_of(layer)
            files |= {*own, *origin_of(layer).inputs}
            files |= formats.members(own[0]) if len(own) == 1 else set()
    inputs = Protected(path for path in files if path.exists())
    for target in targets:
        if spoiled := inputs.spoiled_by(target):
            raise FileExistsError(
                f"Saving {target.name} there would change {spoiled}, which an image or "
                "a reference was read from. Choose another name or another folder."
            )
