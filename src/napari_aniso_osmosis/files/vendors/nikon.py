"""Nikon's ND2, through the library nd2.

Its frames are views of a memory map, which crash the process once the file is closed.
Its own Dask arrays open and close the file for each use, so they are not used.
"""

from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..stored import ChannelInfo, Refused, Stored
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
        recorded = file.attributes.sequenceCount
    if recorded < numbers.size:
        images[0].notes.append(
            f"Only {recorded} of its {numbers.size} frames were recorded. The others "
            "are blank."
        )
    add_instrument(path, images, range(len(images)))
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
        known = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        for axis, size, is_calibrated in known:
            if is_calibrated and axis in stored.axes:
                stored.set_size(axis, size, "µm")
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
