"""Score clicks, sloppy strokes and fitted tones, for docs/quality.md."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import filters, segmentation

from napari_aniso_osmosis import OsmosisWarning, find_shadow, outline

from . import shadow_scenes
from .cases import Case
from .scores import print_table, psnr
from .shadow_scenes import Scene, overlap, stroke


def flood_fill(scene: Scene, blur: float) -> np.ndarray:
    """Return the part under the click that is darker than Otsu's threshold."""
    grey = np.atleast_3d(scene.image).mean(axis=2)
    logs = ndimage.gaussian_filter(np.log(grey - grey.min() + 0.05 * grey.std()), blur)
    dark = logs < filters.threshold_otsu(logs)
    return ndimage.binary_fill_holes(segmentation.flood(dark, scene.click))


def clicks(name: str, scenes: list[Scene]) -> list[str]:
    """Return the mean overlaps. The flood fill has its best blur for these scenes."""
    rival = max(
        np.mean([overlap(flood_fill(it, blur), it.region) for it in scenes])
        for blur in (1, 2, 4, 8)
    )
    ours = [overlap(find_shadow(it.image, [it.click]), it.region) for it in scenes]
    figures = rival, np.mean(ours), np.median(ours)
    return [name, str(len(scenes)), *(f"{it:.2f}" for it in figures)]


def mistakes(name: str, scenes: list[Scene]) -> list[object]:
    """Count the clicks that mark a region where there is no shadow."""
    marked = silent = 0
    for it in scenes:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            is_marked = find_shadow(it.image, [it.click]).any()
        marked, silent = marked + is_marked, silent + (is_marked and not caught)
    return [name, len(scenes), marked, silent]


def strokes(name: str, scenes: list[Scene]) -> list[str]:
    """Return the mean PSNR of careful and of sloppy strokes, without and with snap."""

    def score(stray: float, snap: bool) -> float:
        cases = [
            Case(it.name, it.image, stroke(it, stray, seed), it.truth)
            for seed, it in enumerate(scenes)
        ]
        return float(np.mean([psnr(it.corrected(snap=snap), it) for it in cases]))

    scores = (score(stray, snap) for stray in (0, 6) for snap in (False, True))
    return [name, *(f"{it:.1f}" for it in scores)]


def tones(name: str, scenes: list[Scene]) -> list[str]:
    """Return the PSNR, and the relit part's contrast over the truth's, of each tone."""

    def contrast(image: np.ndarray, inside: np.ndarray) -> float:
        fine, coarse = (
            ndimage.gaussian_filter(image * 1.0, (it, it, 0)) for it in (0.7, 3)
        )
        return float((fine - coarse)[inside].std())

    row = [name]
    for tone in ("linear", "fitted"):
        figures = []
        for it in scenes:
            case = Case(it.name, it.image, outline(it.region, it.image), it.truth)
            inside = it.region & ~ndimage.binary_dilation(case.boundary, iterations=4)
            result = case.corrected(tone=tone)
            ratio = contrast(result, inside) / contrast(it.truth, inside)
            figures.append((psnr(result, case), ratio))
        decibels, ratio = np.mean(figures, axis=0)
        row += [f"{decibels:.1f}", f"{ratio:.2f}"]
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", OsmosisWarning)
    seen, unseen = (
        list(shadow_scenes.simulated(shadow_scenes.micrographs(folder, held_out=it)))
        for it in (False, True)
    )
    sets = {"Micrographs": seen, "Micrographs kept out of view": unseen}
    photographs = {}
    if folder:
        photographs["Real photographs"] = list(shadow_scenes.real(folder))
        photographs["Simulated photographs"] = list(shadow_scenes.under_the_sky(folder))
    print_table(
        ["Shadows on", "Images", "Flood fill", "Ours", "Our median"],
        (clicks(*it) for it in (sets | photographs).items()),
    )
    known = shadow_scenes.micrographs(folder)
    known |= {
        f"other {name}": it
        for name, it in shadow_scenes.micrographs(folder, held_out=True).items()
    }
    even = [it._replace(image=it.truth) for it in (seen + unseen)[::5]]
    print_table(
        ["Clicks on", "Images", "Marked", "With no warning"],
        [
            mistakes("A smooth dark object", list(shadow_scenes.dark_objects(known))),
            mistakes("The plain specimen", even),
        ],
    )
    sets = {name: scenes[::3] for name, scenes in sets.items()}
    photographs = {
        name: [it for it in scenes if it.truth is not None][:: 1 + len(scenes) // 10]
        for name, scenes in photographs.items()
    }
    print_table(
        ["Shadows on", "Careful", "Careful, snapped", "Sloppy", "Sloppy, snapped"],
        (strokes(*it) for it in (sets | photographs).items()),
    )
    print_table(
        ["Shadows on", "Linear: dB", "Contrast", "Fitted: dB", "Contrast"],
        (tones(*it) for it in photographs.items()),
    )
