"""Score the offset, the intervals and the warnings, for docs/quality.md."""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from napari_aniso_osmosis import measure_shadows, remove_shadow

from . import cameras
from .cameras import Shot
from .scores import print_table

_HEAD = (
    "Shadows", "Error: median", "worst", "Gains in their interval", "Half width",
    "Over 10% wrong: warned", "Good: warned",
)  # fmt: skip


def judged(shot: Shot, dark_level: float | str) -> tuple[float, bool, float, bool]:
    """Return the error, if the interval holds, its half width, and if it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = remove_shadow(shot.image, shot.boundary, dark_level=dark_level)
        table = measure_shadows(shot.image, shot.boundary, dark_level=dark_level)
    gain, low, high = (table[it][1] for it in ("gain", "gain_low", "gain_high"))
    return (
        abs(shot.error(result)),
        low <= shot.gain <= high,
        (high - low) / 2 / gain,
        bool(caught),
    )


def row(name: str, shots: Iterable[Shot], dark_level: float | str | None) -> list[str]:
    """Summarise shots. With no `dark_level`, each is given its true one."""
    found = [
        judged(it, it.offset if dark_level is None else dark_level) for it in shots
    ]
    error, held, width, warned = np.transpose(found)
    return [
        f"{len(found)} {name}",
        *(f"{it:.1%}" for it in (np.median(error), error.max())),
        f"{held.mean():.0%}",
        f"{np.median(width):.1%}",
        *(
            f"{int(warned[it].sum())} of {it.sum()}"
            for it in (error > 0.1, error <= 0.1)
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of fluorescence fields")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    folder, first = options.folder, options.first_seed
    groups = [
        ("photographs", cameras.photographs(100, first), "auto"),
        (
            "on drawn cells and galaxies",
            cameras.fluorescence(None, 60, first=first),
            "auto",
        ),
    ]
    if folder:
        shots = list(cameras.fluorescence(folder, 72, first=first))
        groups += [
            ("on real fields", shots, "auto"),
            ("of these, offset given", shots, None),
            ("of these, offset left at 0", shots, 0),
            (
                "with a read noise of 5 electrons",
                cameras.fluorescence(folder, 36, 5, first),
                "auto",
            ),
        ]
    print_table(_HEAD, (row(*group) for group in groups))
