"""Read any file that the command reads as layers at their true scale.

The manifest offers this only for formats that napari's own reader lacks. With two
readers for one format, napari would ask which to use for every such file.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_warning
from npe2 import PluginManager

from napari_aniso_osmosis.core.errors import OsmosisWarning
from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.files import formats, units, zarrs
from napari_aniso_osmosis.files.axes import ordered, other_names
from napari_aniso_osmosis.files.extra import require_library
from napari_aniso_osmosis.files.folders import is_folder, open_path
from napari_aniso_osmosis.files.masks import is_saved_mask
from napari_aniso_osmosis.files.plates import Plate, plates_in
from napari_aniso_osmosis.files.scans import with_scans_joined
from napari_aniso_osmosis.files.stored import ChannelInfo, Fact, Refused, Stored
from napari_aniso_osmosis.files.tiles import as_mounted
from napari_aniso_osmosis.numerics.arrays import Array

from .layers.source_files import CHANNEL, FILE, PLATE, SERIES, Channel

LayerData = tuple[Any, dict[str, Any], str]

_MOST_SERIES = 100  # napari takes long to add more layers
_LARGEST_SIDE = 8192  # pixels of a plane that is drawn whole
_SHOWN = 0.001, 0.999  # the quantiles of a plate's first field that are black and full
_COLOURS = "magenta", "green", "cyan", "yellow", "red", "blue"


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Return the reader of one file, or None so that napari asks the next plugin."""
    if isinstance(path, list):
        return None
    try:
        require_library(Path(path).suffix.lower())
    except Refused as advice:
        show_warning(str(advice))
        return None
    return _read_and_warn


def read_layers(
    path: Path, pattern: str | None = None
) -> tuple[list[LayerData], list[str]]:
    """Return a layer for each channel of each series, and what to tell of them.

    A plate or a folder has one for each channel, with axes for its wells and sites.
    """
    if is_folder(path):
        return _plate_layers(path, pattern)
    notes = []
    if zarrs.is_zarr(path) and zarrs.is_plate(path):
        try:
            return _plate_layers(path, None)
        except ValueError as error:
            notes.append(f"Each field has layers of its own. {error}")
    images = as_mounted(path, formats.read_all(path, keep_tiles=True))
    notes += [note for image in images for note in image.notes]
    if len(images) > _MOST_SERIES and any(image.is_tile for image in images):
        images = with_scans_joined(images, keep_tiles=False)
        notes.append(
            "It has too many tiles for a layer each, so they form one picture."
        )
    if len(images) > _MOST_SERIES:
        notes.append(
            f"Opened the first {_MOST_SERIES} of {len(images)} series. The command "
            "corrects them all."
        )
    layers: list[LayerData] = []
    for image in images[:_MOST_SERIES]:
        is_hidden = Fact.PLATE in image.extras and image is not images[0]
        layers += _hidden(_layers(image, path)) if is_hidden else _layers(image, path)
    return layers, list(dict.fromkeys(notes))


def picture_layers(picture: Stored, levels: list[Array], name: str) -> list[LayerData]:
    """Return the layers of a picture that is in no file, from its finest level on."""
    each = (_layers(replace(picture, data=level), Path("picture")) for level in levels)
    layers = []
    for at, versions in enumerate(zip(*each, strict=True)):
        arrays = [it[0] if isinstance(it, list) else it for it, *_ in versions]
        _, options, kind = versions[0]
        del options["metadata"][FILE]
        options["name"] = name
        if not options["rgb"]:
            middle = tuple(length // 2 for length in arrays[-1].shape[:-2])
            options.setdefault("contrast_limits", _range_of(arrays[-1][middle]))
        if channel := options["metadata"].get(CHANNEL):
            options["name"] += f" {channel.name or at}"
            options["metadata"][CHANNEL] = channel._replace(picture=f"{id(levels)}")
        layers.append((arrays if len(arrays) > 1 else arrays[0], options, kind))
    return layers


def _plate_layers(path: Path, pattern: str | None) -> tuple[list[LayerData], list[str]]:
    experiment, layers = open_path(path, pattern), list[LayerData]()
    for plate in plates_in(experiment):
        own = []
        for data, options, kind in _layers(plate.image, path):
            name = "".join(plate.image.channel_names[:1])
            picture = f"{path} {plate.acquisition}"
            channel = options["metadata"].get(CHANNEL, Channel("", 0, name))
            if plate.channels_taken - {""} and channel.name not in plate.channels_taken:
                continue
            options["metadata"] |= {
                PLATE: plate,
                CHANNEL: channel._replace(picture=picture),
            }
            options["name"] = (
                f"{plate.acquisition} {channel.name or options['name']}".strip()
            )
            if not options["rgb"]:
                options.setdefault("contrast_limits", _limits(data, plate))
            own.append((data, options, kind))
        layers += _hidden(own) if layers else own
    notes = [f"{experiment.description}.", experiment.doubt]
    return layers, list(filter(None, notes))


def _hidden(layers: Iterable[LayerData]) -> list[LayerData]:
    """Hide layers that lie on others, with which they would add up to white."""
    return [(data, own | {"visible": False}, kind) for data, own, kind in layers]


def _limits(data: Array | list[Array], plate: Plate) -> tuple[float, float]:
    """Return the display range of the first field that was taken."""
    field = (data[-1] if isinstance(data, list) else data)[next(plate.indices())[1]]
    return _range_of(field[tuple(length // 2 for length in field.shape[:-2])])


def _range_of(plane: Array) -> tuple[float, float]:
    plane = np.asarray(plane)
    values = plane[np.isfinite(plane)].astype(float)
    low, high = np.quantile(values, _SHOWN).tolist() if values.size else (0, 0)
    return low, high if high > low else low + 1


def _read_and_warn(path: str) -> list[LayerData]:
    try:
        layers, notes = read_layers(Path(path))
    except ValueError as error:
        readers = PluginManager.instance().iter_compatible_readers(path)
        if all(reader.plugin_name == PACKAGE for reader in readers):
            raise
        # An error would end napari's search, and another plugin may do better.
        show_warning(str(error))
        return []
    for note in notes:
        warnings.warn(OsmosisWarning("{note}", note=note), stacklevel=2)
    return layers


def _layers(image: Stored, path: Path) -> Iterator[LayerData]:
    rgb = image.length("S") in (3, 4)
    image = ordered(image, "C", "S" * (not rgb), "TZQ", "YX", "S" * rgb)
    split = sum(letter in image.axes for letter in "CS"[: 2 - rgb])
    parts = [image.data[index] for index in np.ndindex(image.data.shape[:split])]
    channels = image.channels if len(image.channels) == len(parts) else []
    stem = path.name.removesuffix(path.suffix).removesuffix(".ome")
    title = f"{stem} {image.name or image.series}" if image.series else stem
    if image.is_tile and image.name:
        title += f" {image.series}"
    for at, data in enumerate(parts):
        channel = channels[at] if channels else ChannelInfo()
        options = _placed(image, image.axes[split:].replace("S", ""))
        options["metadata"] = {FILE: str(path)}
        options["metadata"] |= {SERIES: image.series} if image.series else {}
        options["name"] = title
        if is_saved_mask(image):
            yield data, options, "labels"
            continue
        if image.settings:
            options["metadata"][PACKAGE] = image.settings
        if len(parts) > 1:
            options["metadata"][CHANNEL] = Channel(f"{path} {title}", at, channel.name)
            own = channel.name or f"{stem} channel {at}"
            options["name"] = f"{title} {channel.name or at}" if image.series else own
        if len(parts) > 1 and not rgb:  # Colour pictures would add up to white.
            options["blending"] = "additive"
            options["colormap"] = _COLOURS[at % len(_COLOURS)]
        options |= {"rgb": rgb} | _shown(channel, image, rgb)
        yield _with_levels(data, rgb), options, "image"


def _placed(image: Stored, axes: str) -> dict[str, Any]:
    """Return the keywords that give a layer with these axes its true size and place."""
    others, labels = iter(other_names(image)), list[str]()
    scale, translate, names = [], [], []
    for axis in axes:
        size, unit = image.sizes.get(axis, (1.0, ""))
        if axis != "T" and image.micrometres(axis):  # One unit keeps the proportions.
            size, unit = image.micrometres(axis) or 1, "µm"
        labels.append(next(others) or str(len(labels)) if axis == "Q" else axis)
        scale.append(size)
        translate.append(units.converted(image.origin.get(axis), unit) or 0)
        names.append(units.long_name(unit) or "pixel")
    return {
        "axis_labels": labels,
        "scale": scale,
        "translate": translate,
        "units": names,
    }


def _shown(channel: ChannelInfo, image: Stored, rgb: bool) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if rgb:
        return {"contrast_limits": (0, 255)} if image.eight_bits else {}
    if channel.colour or channel.lut is not None:
        options["colormap"] = _colormap(channel)
    if channel.window and channel.window[0] < channel.window[1]:
        options["contrast_limits"] = channel.window
    return options


def _colormap(channel: ChannelInfo) -> Any:
    """Return the name of napari's own colormap of a channel's colour, or its table."""
    from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap

    table = channel.table().T / 255
    for name in ("gray", *_COLOURS):
        own = AVAILABLE_COLORMAPS[name].map(np.linspace(0, 1, 256))[:, :3]
        if abs(own - table).max() < 0.01:
            return name
    code = "#" + bytes(channel.table()[:, -1].tolist()).hex()
    return Colormap(table, name=code if channel.lut is None else f"table to {code}")


def _with_levels(data: Array, rgb: bool) -> Array | list[Array]:
    """Add coarser levels to a plane that is too large to be drawn whole."""
    levels = [data]
    while max(levels[-1].shape[-2 - rgb :][:2]) > _LARGEST_SIDE:
        cut = np.s_[..., ::2, ::2, :] if rgb else np.s_[..., ::2, ::2]
        levels.append(levels[-1][cut])
    return levels if len(levels) > 1 else data
