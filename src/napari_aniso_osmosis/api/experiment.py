"""The public call that opens a file, a plate or a folder."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari_aniso_osmosis.files.folders import OpenedExperiment


def open_experiment(
    path: str | PathLike[str], *, pattern: str | None = None
) -> "OpenedExperiment":
    """Open a file, a plate or an instrument's folder as one lazy array.

    Each image's channel, well, site, time, depth and acquisition come from its own
    metadata, from the instrument's index file, or else from the names. Where those
    leave it open, a few frames are compared. Thumbnails and the like are left out.

    Every correction accepts the result, and returns one lazy array of its shape. Each
    channel and each acquisition then gets its own light.

    Parameters
    ----------
    path : path
        A folder is searched with its subfolders.
    pattern : str, optional
        How to read the names, such as ``"{well}_s{site}_w{channel}"``. It overrules all
        else. The other fields are ``time``, ``depth`` and ``acquisition``, and ``*``
        stands for any text. Images that do not match are left out.

    Returns
    -------
    experiment
        It prints as what was understood. ``data`` is the Dask array, ``dims`` names its
        axes, ``labels`` has the wells, channels and so on along them, and ``scale`` the
        steps in micrometres and seconds. A frame that was not taken is 0.

    Warns
    -----
    OsmosisWarning
        If it is in doubt what belongs together, or a file cannot be read.
    """
    from napari_aniso_osmosis.files.folders import open_path

    return open_path(Path(path), pattern)
