"""Nikon's ND2, through the library nd2.

Its frames are views of a memory map, which crash the process once the file is closed.
Its own Dask arrays open and close the file for each use, so they are not used.
"""

from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..stored import ChannelInfo, Fact, Refused, Stored
from .frames import FrameArray, SharedFile
from .through_bioio import add_instrument

_IN_A_FRAME = "CYXS"


def read(path: Path) -> list[Stored]:
    """Return an image for each stage position."""
    shared = SharedFile(path, nd2.ND2File)
    with nd2.ND2File(path) as file:
        loops = {axis: n for axis, n in file.sizes.items() if axis not in _IN_A_FRAME}
        frame = {axis: n for axis, n in file.sizes.items() if axis in _IN_A_FRAME}
        if not set("YX") <= set(frame):
            raise Refused("It is a line or a point scan. Export it as a TIFF.")
        numbers = np.arange(np.prod(list(loops.values()), dtype=int))
        numbers = numbers.reshape(tuple(loops.values()))
        of_positions = numbers[None]
        if "P" in loops:
            of_positions = np.moveaxis(numbers, list(loops).index("P"), 0)
        letters = [loop if loop in "TZ" else "Q" for loop in loops if loop != "P"]
        images = []
        for own_numbers in of_positions:
            keys = np.array(own_numbers, object)
            data = FrameArray(shared, _frame, keys, tuple(frame.values()), file.dtype)
            images.append(stored := Stored(data, "".join([*letters, *frame])))
            _describe(stored, file, np.asarray(own_numbers))
        to_image = _stage_to_image(file)
        recorded = file.attributes.sequenceCount
    if recorded < numbers.size:
        images[0].notes.append(
            f"Only {recorded} of its {numbers.size} frames were recorded. The others "
            "are blank."
        )
    add_instrument(path, images, range(len(images)))
    for stored in images:
        _turn_positions(stored, to_image)
    return images


def _frame(file: Any, number: int) -> np.ndarray:
    if number >= file.attributes.sequenceCount:  # The experiment was stopped early.
        return np.zeros([n for a, n in file.sizes.items() if a in _IN_A_FRAME], "u1")
    frame = file.read_frame(number)
    return frame[..., ::-1] if file.is_rgb else frame  # Colours are stored as BGR.


def _describe(stored: Stored, file: Any, numbers: np.ndarray) -> None:
    """Fill in the metadata of the position whose frames have these numbers."""
    channels = file.metadata.channels or []
    if len(channels) == stored.length("C"):
        stored.channels = [
            ChannelInfo(channel.channel.name, tuple(channel.channel.color[:3]))
            for channel in channels
        ]
    if channels:
        volume = channels[0].volume
        for at, axis in enumerate("XYZ"):
            # The library gives 1 for a size that it does not know.
            is_length = volume.axesInterpretation[at] == "distance"
            if volume.axesCalibrated[at] and is_length and axis in stored.axes:
                stored.set_size(axis, volume.axesCalibration[at], "µm")
    if first := _frame_metadata(file, numbers.flat[0]):
        stage = first.position.stagePositionUm
        stored.origin = {
            "Z": (stage.z, "µm"),
            "Y": (stage.y, "µm"),
            "X": (stage.x, "µm"),
        }
        stored.name = first.position.name or ""
    if "T" in stored.axes:
        series = np.moveaxis(numbers, stored.axes.index("T"), -1)
        stored.set_size("T", _time_step(file, series[(0,) * (series.ndim - 1)]), "s")


def _stage_to_image(file: Any) -> np.ndarray:
    """Return the matrix that takes (x, y) from the stage's axes to the image's.

    The camera is often turned by half a circle, and never quite square to the stage.
    """
    if not file.metadata.channels:
        return np.eye(2)
    volume = file.metadata.channels[0].volume
    matrices = [np.reshape(volume.cameraTransformationMatrix, (2, 2))]
    if of_pixels := volume.pixelToStageTransformationMatrix:
        # Where a file has this one, it also says in which direction the stage counts.
        in_micrometres = np.reshape(of_pixels, (2, 3))[:, :2]
        matrices.insert(0, in_micrometres / volume.axesCalibration[:2])
    for to_stage in matrices:
        if np.isclose(abs(np.linalg.det(to_stage)), 1, atol=0.1):  # It may be all 0.
            return np.linalg.inv(to_stage)
    return np.eye(2)


def _turn_positions(stored: Stored, to_image: np.ndarray) -> None:
    """Give the positions along the image's axes, so that tiles fit together.

    OME's stage label keeps what the stage itself said.
    """
    if not stored.origin or (to_image == np.eye(2)).all():
        return
    stage = [stored.origin[axis][0] for axis in "XY"]
    for axis, place in zip("XY", to_image @ stage, strict=True):
        stored.origin[axis] = float(place), "µm"
    if source := stored.extras.get(Fact.OME):
        label = {"x": stage[0], "y": stage[1], "x_unit": "µm", "y_unit": "µm"}
        source.image.stage_label = {"name": stored.name or "Stage"} | label
        for plane in source.image.pixels.planes:
            if None not in (own := (plane.position_x, plane.position_y)):
                plane.position_x, plane.position_y = (to_image @ own).tolist()


def _frame_metadata(file: Any, number: int) -> Any:
    """Return a frame's first channel. Old and unfinished files lack some."""
    try:
        return file.frame_metadata(int(number)).channels[0]
    except (AttributeError, IndexError, KeyError):
        return None


def _time_step(file: Any, numbers: np.ndarray) -> float:
    """Return the seconds between frames, as measured, or else as they were planned."""
    frames = filter(None, (_frame_metadata(file, number) for number in numbers[:50]))
    steps = np.diff([frame.time.relativeTimeMs for frame in frames])
    if steps.size and np.median(steps) > 0:
        return float(np.median(steps)) / 1000
    periods = (getattr(loop.parameters, "periodMs", 0) for loop in file.experiment)
    return max(periods, default=0) / 1000
