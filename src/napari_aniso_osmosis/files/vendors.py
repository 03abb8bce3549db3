"""Microscopes' own formats, through bioio, which is an optional extra."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from .stored import Channel, Refused, Stored

_IN_THE_EXTRA = ".czi", ".nd2", ".lif", ".dv", ".r3d"
_ELSEWHERE = {".sldy": "bioio-sldy"} | dict.fromkeys(
    (".oib", ".oif", ".oir", ".vsi", ".zvi", ".ims", ".ics", ".dm3", ".dm4", ".mrc"),
    "bioio-bioformats",
)
SUFFIXES = *_IN_THE_EXTRA, *_ELSEWHERE


def read(path: Path) -> list[Stored]:
    """Open each scene lazily. Tiles are stitched as the instrument placed them."""
    suffix = path.suffix.lower()
    more = f", and {_ELSEWHERE[suffix]}" if suffix in _ELSEWHERE else ""
    remedy = (
        f'Reading {suffix} needs the "vendors" extra{more}. In the plugin\'s folder, '
        f'run: pip install ".[vendors]" {_ELSEWHERE.get(suffix, "")}'
    ).strip()
    try:
        import bioio
        from bioio.plugins import get_plugins
    except ImportError:
        raise Refused(remedy) from None
    if suffix not in get_plugins(use_cache=True):
        raise Refused(remedy)
    # Unless CZI's axis of colours is in each chunk, bioio repeats the first colour.
    options: Any = {"chunk_dims": ["Y", "X", "A"]} if suffix == ".czi" else {}
    file, images = bioio.BioImage(path, **options), []
    if suffix == ".czi":
        _require_all_scenes(path, len(file.scenes))
    for number, scene in enumerate(file.scenes):
        file.set_scene(number)
        images.append(_scene(file, number))
        images[-1].name = images[-1].name or str(scene)
    return images


def _require_all_scenes(path: Path, listed: int) -> None:
    from pylibCZIrw import czi

    with czi.open_czi(str(path)) as file:
        if (held := len(file.scenes_bounding_rectangle)) > listed:
            raise Refused(
                f"It holds {held} scenes, and its metadata list {listed}. Save it "
                "again in ZEN, or export it as OME-TIFF."
            )


def _scene(file: Any, number: int) -> Stored:
    from . import ome

    # bioio's standard axes would take the first of each angle, phase or the like.
    further = set(file.reader.dims.order) - {*file.dims.order, "M"}
    holder = file.reader if any(file.reader.dims[it][0] > 1 for it in further) else file
    data, letters = holder.dask_data, holder.dims.order
    long = [n > 1 or a in "YX" for a, n in zip(letters, data.shape, strict=True)]
    data = data[tuple(slice(None) if it else 0 for it in long)]
    letters = [letter for letter, it in zip(letters, long, strict=True) if it]
    axes = "".join(letter if letter in "TZCYXS" else "Q" for letter in letters)
    stored = Stored(data, axes, flavour="ome")
    stored.other_axes = tuple(it for it in letters if it not in "TZCYXS")
    if file.reader.__module__.startswith("bioio_czi") and "S" in axes:
        stored.data = data[..., [2, 1, 0, 3][: stored.length("S")]]  # CZI stores BGR.
    for axis in "ZYX":
        stored.set_size(axis, getattr(file.physical_pixel_sizes, axis), "µm")
    stored.set_size("T", file.scale.T, "s")
    stored.channels = [Channel(str(name)) for name in file.channel_names]
    # Each reader translates what it can, and fails in its own way.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        document = file.ome_metadata
        ome.adopt(stored, ome.Source(document, document.images[number]))
    stored.extras["the instrument's own metadata"] = None
    return stored
