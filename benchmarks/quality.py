"""Score the presets and their rivals, and print the tables of docs/quality.md."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_aniso_osmosis import OsmosisWarning, outline
from napari_aniso_osmosis.samples.simulation import blob, shade

from . import baselines, cases
from .cases import Case
from .scores import print_table, psnr

_METHODS: dict[str, Callable[[Case], np.ndarray]] = {
    "Input": lambda case: case.image,
    "Gain and biharmonic": baselines.gain_and_biharmonic,
    "Poisson": baselines.poisson,
    "`isotropic`": partial(Case.corrected, preset="isotropic"),
    "`paper`": partial(Case.corrected, preset="paper"),
    "`default`": Case.corrected,
    "With texture": partial(Case.corrected, keep_texture=True),
    "Snapped, with texture": partial(Case.corrected, keep_texture=True, snap=True),
}
_WIDTHS = (4, 6, 8, 10, 12, 14, 17, 20, 24)


def compare(group: Sequence[Case]) -> None:
    """Print each method's PSNR, the best published one, and the means."""
    scores = [
        [psnr(method(case), case) for method in _METHODS.values()] for case in group
    ]
    rows = []
    for case, row in zip(group, scores, strict=True):
        cells = [f"**{it:.2f}**" if it == max(row) else f"{it:.2f}" for it in row]
        if case.published:
            cells.append(f"{max(psnr(it, case) for it in case.published.values()):.2f}")
        rows.append([case.name, *cells])
    rows.append(["Mean", *(f"{mean:.2f}" for mean in np.mean(scores, axis=0))])
    published = ["Published"] * any(case.published for case in group)
    print_table(["Case", *_METHODS, *published], rows)


def texture_gain(group: Sequence[Case]) -> None:
    """Print what `keep_texture` adds on the band."""
    gains = [
        psnr(case.corrected(keep_texture=True), case, case.boundary)
        - psnr(case.corrected(), case, case.boundary)
        for case in group
    ]
    print_table(
        ["Texture on the band", "Mean gain", "Least gain"],
        [[f"{len(group)} cases", np.mean(gains), min(gains)]],
    )


def measured_outline() -> None:
    """Print the PSNR with a measured band and with fixed ones, 2 pixels off."""
    rows = []
    for blur in (0.5, 1, 2, 4):
        scores = []
        for seed, name in enumerate(cases.PICTURES):
            truth = cases.picture(name)
            inside = blob(truth.shape[:2], seed=seed) < 0
            case = Case(name, shade(truth, inside, 0.4, blur), inside, truth)
            rough = np.roll(inside, 2, axis=seed % 2)
            bands = [outline(rough, case.image, width=it) for it in (None, *_WIDTHS)]
            scores.append(
                [psnr(replace(case, boundary=b).corrected(), case) for b in bands]
            )
        table = np.array(scores)
        fixed = table[:, 1:]
        rows.append(
            [
                blur,
                table[:, 0].mean(),
                fixed.mean(axis=0).max(),
                fixed.max(axis=1).mean(),
            ]
        )
    rows.append(["Mean", *np.mean(rows, axis=0)[1:]])
    head = ["Blur σ", "Measured", "Best width for that σ", "Best width for each image"]
    print_table(head, rows)


def volume() -> None:
    """Print the PSNR of a volume solved as one, and plane by plane."""
    rows = []
    for noise in (0, 2):
        case = cases.sheets(noise=noise)
        results = (case.corrected(spatial_ndim=ndim) for ndim in (2, 3))
        rows.append([noise, *(psnr(result, case) for result in results)])
    print_table(["Noise in the sheets", "Plane by plane", "As one"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", OsmosisWarning)
    if folder:
        compare([case for case in cases.from_folder(folder) if case.truth is not None])
    simulated = list(cases.simulated())
    compare(simulated)
    texture_gain(simulated)
    measured_outline()
    volume()
