"""Our own blur and labelling beside SciPy's, and what the clicks and strokes cost."""

from functools import partial

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis import find_shadow
from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.graphs import label
from napari_aniso_osmosis.numerics.threads import all_cores

from ..cases import speed_case
from ..scores import print_table
from .timing import round_trip, seconds, whole_call


def _scipy_label(mask: np.ndarray) -> object:
    labels = ndimage.label(mask)[0]
    return labels, np.bincount(labels.ravel()), ndimage.find_objects(labels)


def main() -> None:
    """Print the tables."""
    case = speed_case(2048)
    image, regions = case.image.astype(np.float32), ~case.boundary
    gaussian = partial(ndimage.gaussian_filter, mode="constant", truncate=3)
    pairs = {
        "Blur, 200², σ = 4": (blur, gaussian, (image[:200, :200], 4)),
        "Blur, 2048², σ = 2": (blur, gaussian, (image, 2)),
        "Labels with sizes and extents, 2048²": (label, _scipy_label, (regions,)),
    }
    rows = []
    with all_cores():
        for name, (ours, theirs, arguments) in pairs.items():
            times = [seconds(partial(call, *arguments)) for call in (theirs, ours)]
            rows.append([name, times[0] / times[1]])
    print_table(["Kernel", "SciPy's time over ours"], rows)

    unit = round_trip(image.shape)
    times = {
        "A click": seconds(lambda: find_shadow(image, [(1024, 1024)])),
        "A hard shadow, with `snap`": whole_call(case, snap=True),
        "A hard shadow, with a fitted tone": whole_call(case, tone="fitted"),
        "A hard shadow, with its offset given": whole_call(case, dark_level=0),
    }
    print_table(
        ["2048²", "Round trips", "Seconds"],
        ([name, time / unit, f"{time:.2f}"] for name, time in times.items()),
    )
