"""The public call for stripes."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.stripes.settings import Striping
from napari_aniso_osmosis.numerics.arrays import Array
from napari_aniso_osmosis.pipeline.chain import Step, corrected

from .keywords import keywords
from .options import ImageOptions


class StripeOptions(ImageOptions, total=False):
    """For stripes."""

    spacing: Sequence[float] | None


@keywords(Striping, dark_level="auto")
def remove_stripes(
    image: ArrayLike,
    angle: float | Sequence[float] | None = None,
    *,
    strength: float = 1.0,
    mask: ArrayLike | None = None,
    polarity: str = "auto",
    model: str = "auto",
    lines: ArrayLike | None = None,
    **settings: Unpack[StripeOptions],
) -> Array:
    """Remove the thin shadows of a light sheet, an ion beam or the vessels in a scan.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr. The planes of a stack share the direction and the strength,
        and each channel has its own. Of a lazy image, the call reads a few planes.
    angle : float or list of floats, optional
        Along the stripes, in degrees: 0 is horizontal, and it turns anticlockwise as
        napari shows the image. It is found, or else refined by up to 4 degrees, and
        logged to ``napari_aniso_osmosis`` at the level INFO. Give several for several
        sets of stripes, as of three light sheets.
    strength : float
        0 is off, and 1 is what the image calls for. More also takes shorter and
        fainter stripes, and more of the specimen with them.
    mask : array, optional
        Only its non-zero pixels change. It is broadcast over the stack.
    polarity : {"auto", "dark", "both"}
        Shadows only darken, so no pixel is dimmed. Curtains are bright as well.
    model : {"auto", "multiplicative", "additive"}
        Shadows scale the light, and a camera's line noise is added to it.
    lines : (N, 2, 2) array, optional
        The (row, column) start and end of lines along stripes that bend. They steer
        the field of directions.
    {settings}

    Returns
    -------
    array
        The image times a gain after the offset, or less the stripes that were added,
        in the form that `remove_shadow` has.

    Warns
    -----
    OsmosisWarning
        If there are no stripes. The image is then unchanged.

    Examples
    --------
    >>> image = np.full((128, 128), 100.0)
    >>> image[:, 10::16] = 70
    >>> bool(remove_stripes(image).min() > 98)
    True
    """
    own: dict[str, Any] = {
        "angle": angle,
        "strength": strength,
        "polarity": polarity,
        "model": model,
    }
    if lines is not None:
        if (ends := np.array(lines, float)).shape[1:] != (2, 2):
            raise ValueError(
                f"lines has shape {ends.shape}. Give each line a start and an end, as "
                "(row, column)."
            )
        own["strokes"] = np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=1)
    return corrected(image, Step.of(Settings.of(Striping, **own, **settings), mask))
