"""One flat field for many small mosaics, such as wells of a few frames side by side."""

from collections.abc import Callable
from dataclasses import replace
from math import prod

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.experiment import Experiment, passing_over_failure
from napari_aniso_osmosis.core.image.planes import Piece, Planes, Window
from napari_aniso_osmosis.core.light import Light

from ..shading.apply import estimate_known
from ..shading.field import FlatField
from ..shading.frames.estimate import find_field
from ..shading.frames.sample import Sample
from .levelling import FEWEST_TILES
from .tiles import Tiles

_DETAIL = 1.5, 8  # pixels: what is finer is noise, and what is coarser may be light


class FramesApart(Message):
    """The seams say nothing of the tiles' gains."""

    text = (
        "The specimen does not go on from one frame to the next, so each frame was "
        "flattened, and keeps its own brightness."
    )


class Wells:
    """The images that are too small to show a flat field each, but can together.

    Their sides are whole multiples of the given pitch, so each tile is a whole frame.
    """

    def __init__(self, experiment: Experiment, tell: Callable[[Message], None]) -> None:
        self._experiment, self._tell = experiment, tell
        self._fields: dict[str, FlatField | None] = {}

    def field_for(self, planes: Planes) -> FlatField | None:
        """Return the field of all such images' frames, if an image is one of them."""
        is_alone = len(self._experiment.sources) * planes.recording.among == 1
        if is_alone or not _frame_of(planes):
            return None
        if (acquisition := planes.recording.acquisition) not in self._fields:
            self._fields[acquisition] = self._pooled(acquisition)
        return self._fields[acquisition]

    def _pooled(self, acquisition: str) -> FlatField | None:
        sample = Sample()
        sources = len(self._experiment.sampled or self._experiment.sources)
        for _, planes in self._experiment.survey():
            recording = planes.recording
            if recording.acquisition == acquisition and (frame := _frame_of(planes)):
                with passing_over_failure():
                    images = sources * recording.among
                    sample.add(_as_frames(planes, frame), recording.channels, images)
        if sample.planes < FEWEST_TILES:
            return None
        found = find_field(sample, "auto")
        if found.is_even:
            return None
        for finding in found.findings:
            self._tell(finding)
        return found.field


def frames_in(planes: Planes) -> Tiles | None:
    """Return the tiles of an image that is a whole number of pitches each way."""
    if not (frame := _whole_frame(planes)):
        return None
    sides = zip(planes.layout.space, frame, strict=True)
    down, along = (np.arange(0, length + 1, side) for length, side in sides)
    labels = 1 + np.arange((len(down) - 1) * (len(along) - 1))
    return Tiles.numbered((down, along), labels.reshape(len(down) - 1, -1))


def flattened_if_apart(planes: Planes, field: FlatField) -> Light | None:
    """Return the light of each frame, if the frames were taken with gaps between."""
    flat, dark = field.by_channel()
    if _goes_on(planes, flat.shape[1:]):
        return None
    repeats = 1, *np.floor_divide(planes.layout.space, flat.shape[1:])
    tiled = field.replaced(np.tile(flat, repeats), np.tile(dark, repeats))
    light = estimate_known(planes, tiled, planes.recording.channels)
    return light.telling([FramesApart()])


def _goes_on(planes: Planes, frame: tuple[int, ...]) -> bool:
    """Whether the lines across the seams are half as alike as those beside them."""
    piece = Piece(next(iter(planes)), Window.whole(planes.layout.space))
    image = np.nan_to_num(planes.read(piece, {}).measured)
    across = beside = 0.0
    for axis, side in enumerate(frame, 1):
        seams = np.arange(side, image.shape[axis], side)
        lines = [np.moveaxis(image, axis, 1)[:, seams + at] for at in (-2, -1, 0, 1)]
        fine, coarse = (ndimage.gaussian_filter1d(lines, size) for size in _DETAIL)
        detail = fine - coarse
        detail /= np.linalg.norm(detail, axis=-1, keepdims=True) + 1e-30
        before, middle, after = (detail[:-1] * detail[1:]).sum(axis=(1, 2, 3))
        across, beside = across + middle, beside + (before + after) / 2
    return across > beside / 2


def _frame_of(planes: Planes) -> tuple[int, int] | None:
    """Return the size of a frame, if an image has too few for a field of its own."""
    frame, layout = _whole_frame(planes), planes.layout
    pixels = prod(layout.stack) * prod(layout.space)
    return frame if frame and pixels < FEWEST_TILES * prod(frame) else None


def _whole_frame(planes: Planes) -> tuple[int, int] | None:
    """Return the size of a frame, if an image is several whole ones side by side."""
    pitch, space = planes.settings.kind.pitch, planes.layout.space
    if not pitch or planes.mask is not None or len(space) != 2:
        return None
    height, width = np.rint(np.resize(pitch, 2)).astype(int).tolist()
    if space[0] % height or space[1] % width or (height, width) == space:
        return None
    return height, width


def _as_frames(planes: Planes, frame: tuple[int, int]) -> Planes:
    """Cut an image's planes into a stack of their frames."""
    (rows, columns), (height, width) = planes.layout.space, frame
    frames = [
        planes.image[..., top : top + height, left : left + width]
        for top in range(0, rows, height)
        for left in range(0, columns, width)
    ]
    alpha = planes.layout.colours < planes.layout.channels
    settings = planes.settings.updated(
        channel_axis=-3, spatial_axes=[-2, -1], plane=None, alpha=alpha
    )
    return Planes(replace(planes.recording, data=np.stack(frames), axes=""), settings)
