"""Score the raw tiles of simulated and real scans, for docs/quality.md."""

import argparse
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage.measure import block_reduce

from napari_aniso_osmosis import flatten_field, level_tiles, stitch_tiles
from napari_aniso_osmosis.corrections.shading.placed import estimate
from napari_aniso_osmosis.corrections.shading.placed.overlaps import overlaps
from napari_aniso_osmosis.samples.simulation import frame_light

from .frames import COUNTS, OFFSET, held_out_specimens, record, specimens
from .mosaics import error
from .scores import print_table

_BLOCK, _FOLDS = 12, 4


@dataclass
class Scan:
    """Recorded tiles, where the stage says that they lie, and the truth."""

    tiles: np.ndarray
    stage: np.ndarray
    corners: np.ndarray
    light: np.ndarray  # of each tile

    def pasted(self, tiles: np.ndarray) -> np.ndarray:
        """Return tiles at their true places, later ones on top, and NaN off them."""
        picture = np.full(self.corners.max(axis=0) + tiles.shape[1:], np.nan)
        for tile, corner in zip(tiles, self.corners, strict=True):
            picture[*map(slice, corner, corner + tile.shape)] = tile
        return picture

    def error(self, levelled: np.ndarray) -> float:
        """Return the error of some tiles, against the same counts under even light."""
        return error(
            levelled - np.float64(OFFSET), (self.tiles - 1.0 * OFFSET) / self.light
        )


def scan(
    specimen: np.ndarray,
    rng: np.random.Generator,
    grid: tuple[int, int] = (4, 4),
    side: int = 200,
    *,
    overlap: float = 0.12,
    slant: float = 1.0,
    stage_error: float = 2.0,
    spread: float = 0.1,
    vignetted: bool = True,
) -> Scan:
    """Record tiles on a grid that is turned by `slant` degrees, with stage errors."""
    stage = np.argwhere(np.ones(grid)) * round(side * (1 - overlap))
    cosine, sine = np.cos(np.radians(slant)), np.sin(np.radians(slant))
    true = stage @ [[cosine, sine], [-sine, cosine]]
    true += rng.normal(0, stage_error, true.shape)
    corners = np.rint(true - true.min(axis=0)).astype(int)
    crops = np.array([specimen[y : y + side, x : x + side] for y, x in corners])
    flat = frame_light((side, side), rng, 3) if vignetted else np.ones((side, side))
    light = flat * rng.lognormal(0, spread, (len(crops), 1, 1))
    tiles = record(crops * light * COUNTS / crops.mean(), rng)
    return Scan(tiles, stage, corners, light)


def picture_error(own: Scan, specimen: np.ndarray) -> tuple[float, float]:
    """Return the stitched picture's error with its noise, and the worst position's."""
    picture, found = stitch_tiles(own.tiles, own.stage, return_positions=True)
    start = np.rint(np.median(found - own.corners, axis=0)).astype(int)
    rows, columns = np.nonzero(picture)
    places = np.clip([rows, columns] - start[:, None], 0, min(specimen.shape) - 1)
    missed = np.hypot(*(found - start - own.corners).T).max()
    return error(picture[rows, columns] - 1.0 * OFFSET, specimen[*places]), missed


def simulated_rows(truths: dict[str, np.ndarray], seeds: int) -> Iterator[list]:
    """Yield the mean errors under each condition."""
    conditions: dict[str, dict] = {
        "16 tiles, vignetted and unequal": {},
        "of equal gain": {"spread": 0},
        "one row of 4": {"grid": (1, 4)},
        "under even light": {"spread": 0, "vignetted": False},
    }
    for name, condition in conditions.items():
        scores = []
        for number, specimen in enumerate([*truths.values()] * seeds):
            own = scan(specimen, np.random.default_rng(number), **condition)
            results = (
                own.tiles,
                flatten_field(own.tiles),
                level_tiles(own.tiles, own.stage),
            )
            scores.append([*map(own.error, results), *picture_error(own, specimen)])
        *errors, _ = np.mean(scores, axis=0)
        missed = np.median(scores, axis=0)[-1]
        yield [name, *(f"{it:.1%}" for it in errors), missed]


def read_scan(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return a real scan's tiles and their registered corners."""
    text = (folder / "TileConfiguration.registered.txt").read_text()
    lines = re.findall(r"(.+); ; \((.+), (.+)\)", text)
    tiles = np.array([iio.imread(folder / name) for name, *_ in lines])
    return tiles, np.array([(y, x) for _, x, y in lines], float)


def differences(tiles: np.ndarray, corners: np.ndarray) -> dict[tuple, np.ndarray]:
    """Return, by pair of tiles, how their blocks differ as a share of their mean."""
    found = {}
    for pair in overlaps(corners, tiles.shape[1:]):
        one, other = (
            block_reduce(tiles[tile][box] * 1.0, _BLOCK, np.mean, np.nan)
            for tile, box in pair
        )
        shares = 2 * abs(one - other) / (one + other)
        found[pair[0].tile, pair[1].tile] = shares[np.isfinite(shares)]
    return found


def disagreement(tiles: np.ndarray, corners: np.ndarray) -> float:
    """Return the mean difference between two views of a place."""
    return float(np.hstack([*differences(tiles, corners).values()]).mean())


def unseen_disagreement(
    tiles: np.ndarray, stage: np.ndarray, true: np.ndarray
) -> float:
    """Return the same, with each overlap scored by a fit that was kept from it."""
    pairs, shares = [*differences(tiles, true)], []
    for fold in range(_FOLDS):
        held = pairs[fold::_FOLDS]
        estimate.overlaps = lambda *scan, held=held: (
            pair for pair in overlaps(*scan) if (pair[0].tile, pair[1].tile) not in held
        )
        try:
            found = differences(level_tiles(tiles, stage), true)
        finally:
            estimate.overlaps = overlaps
        shares += [found[pair] for pair in held]
    return float(np.hstack(shares).mean())


def real_rows(folder: Path) -> Iterator[list]:
    """Yield the disagreements of each scan, from positions that are 3 pixels off."""
    for path in sorted(folder.glob("tiles-*")):
        tiles, true = read_scan(path)
        stage = true + np.random.default_rng(0).normal(0, 3, true.shape)
        results = tiles, flatten_field(tiles), level_tiles(tiles, stage)
        scores = [disagreement(result, true) for result in results]
        scores.append(unseen_disagreement(tiles, stage, true))
        yield [path.name, *(f"{it:.2%}" for it in scores)]


def main(folder: Path | None, seeds: int, held_out: bool) -> None:
    """Print the tables."""
    warnings.simplefilter("ignore")
    calls = ["Input", "`flatten_field`", "`level_tiles`"]
    truths = (held_out_specimens if held_out else specimens)(folder)
    head = ["Simulated", *calls, "Picture, with its noise", "Worst position, pixels"]
    print_table(head, simulated_rows(truths, seeds))
    if folder:
        print_table(["Real", *calls, "On unseen overlaps"], real_rows(folder))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    parser.add_argument("--seeds", type=int, default=2, help="for each specimen")
    parser.add_argument("--held-out", action="store_true", help="other specimens")
    options = parser.parse_args()
    main(options.folder, options.seeds, options.held_out)
