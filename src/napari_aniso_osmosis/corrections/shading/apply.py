"""Take a known flat field and dark field out of each frame."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.errors import InputError, Message, OsmosisWarning
from napari_aniso_osmosis.core.image.planes import Block, Planes
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.relighting import Shading
from napari_aniso_osmosis.core.report import Report

from .field import FlatField, TileField, resized
from .matching import channel_order, matched


class OwnDarkField(OsmosisWarning):
    """Two offsets were given."""

    text = "The flat field has its own dark field, so {dark_level} was not used."


def estimate_known(
    planes: Planes, field: FlatField, channels: Sequence[str] = ()
) -> Light:
    """Return the windows to flatten. `channels` are the image's names."""
    findings: list[Message] = []
    flat, dark = fields_for(planes, field, channels, findings)
    return replace(
        estimate_flattened(planes, flat, dark),
        report=Report(findings),
        found_offset=isinstance(field, TileField),
    )


def fields_for(
    planes: Planes, field: FlatField, channels: Sequence[str], findings: list[Message]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (channel, row, column) flat and dark field of an image's frames."""
    if len(space := planes.layout.space) != 2:
        raise InputError("Frames are flattened one by one. Set {spatial_ndim} to 2.")
    flat, dark = matched(field, planes.layout, channels)
    if field.offsets:
        order = channel_order(field, planes.layout, channels)
        planes.offsets = [field.offsets[at] for at in order]
    flat, dark = _with_offsets(planes, field, flat, dark, findings)
    if flat.shape[1:] != space:
        raise InputError(
            f"The flat field is {flat.shape[1]} x {flat.shape[2]} pixels, and the "
            f"frames are {space[0]} x {space[1]}. Use a field of the frames' size. "
            "If the frames have colours, set {channel_axis}. If each holds "
            "several frames side by side, level it as a mosaic."
        )
    return flat, dark


def _with_offsets(
    planes: Planes,
    field: FlatField,
    flat: np.ndarray,
    dark: np.ndarray,
    findings: list[Message],
) -> tuple[np.ndarray, np.ndarray]:
    """Add the camera's offset to a dark field that lacks it."""
    space, given = planes.layout.space, planes.settings.camera.dark_level != "auto"
    if isinstance(field, TileField):
        flat, dark = (resized(field, space, nodes=True) for field in (flat, dark))
        flat /= flat.mean(axis=(1, 2), keepdims=True)
        planes.find_offsets(planes.pieces(), {})
    levels = np.array([offset.level for offset in planes.offsets])
    if isinstance(field, TileField) or not dark.any():
        return flat, dark + levels[:, None, None]
    if (
        given
        and not field.offsets
        and not np.allclose(dark.mean(axis=(1, 2)), levels, rtol=1e-3)
    ):
        findings.append(OwnDarkField())
    return flat, dark


def estimate_flattened(
    planes: Planes, flat: np.ndarray, dark: np.ndarray, gains: np.ndarray | None = None
) -> Light:
    """Return the estimate for `planes`, which may be a coarser level of the image.

    The light of each channel may also be multiplied by one of the `gains`.
    """
    space, every_plane = planes.layout.space, (None,) * len(planes.layout.stack)
    here = flat, dark
    planes.offsets = [  # The dark field's mean stays in the result.
        Offset(level, min(offset.low, level), max(offset.high, level))
        if offset.low < offset.high
        else Offset(level, level, level)
        for offset, level in zip(
            planes.offsets, dark.mean(axis=(1, 2), dtype=float).tolist(), strict=True
        )
    ]
    if space != flat.shape[1:]:
        here = resized(flat, space, nodes=False), resized(dark, space, nodes=False)
    return Light.scaling(
        planes,
        partial(_shading, gains),
        companions={"flat": here[0][every_plane], "dark": here[1][every_plane]},
        coarser=partial(estimate_flattened, flat=flat, dark=dark, gains=gains),
    )


def _shading(gains: np.ndarray | None, block: Block) -> Shading:
    flat, dark = block.companions["flat"], block.companions["dark"]
    return Shading(flat if gains is None else flat / gains[:, None, None], dark)
