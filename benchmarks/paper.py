"""Repeat the paper's experiments: the figures and tables of docs/method.md."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from napari_aniso_osmosis import OsmosisWarning, estimate_orientation, evolve

from . import cases
from .cases import Case
from .scores import angular_error, fitted, print_table, psnr, ssim

Panels = dict[str, np.ndarray]

_METHODS = {
    "structure tensor": "plain_structure_tensor",
    "tensor voting": "tensor_voting",
    "masked structure tensor": "structure_tensor",
}
# Each undoes one of the default's departures from the paper.
_DEPARTURES = {
    "The default, with texture": {"keep_texture": True},
    "The default": {},
    "Tensor voting, ε = 0.05": {"method": "tensor_voting", "epsilon": 0.05},
    "ε = 0.05": {"epsilon": 0.05},
    "κ = 1": {"coupling": 1},
    "No robust weights": {"robust": False},
    "The mean kept": {"reference": "mean"},
    "The `paper` preset": {"preset": "paper"},
}


def known_direction(output: Path) -> None:
    """Isotropic beside anisotropic, thin beside thick, with the paper's τ and T."""
    grid, rows = [], []
    for case, width in [
        (make(w), w) for make in (cases.stripes, cases.rings) for w in (3, 5)
    ]:
        panels = {f"{case.name}, {width} pixels": case.image, "boundary": case.boundary}
        for name, preset in (("isotropic", "isotropic"), ("anisotropic", "paper")):
            *_, (_, result) = evolve(
                case.image,
                case.boundary,
                channel_axis=case.channel_axis,
                preset=preset,
                orientation=case.direction,
                integrator="leja",
                tau=100,
                final_time=1e4,
            )
            panels[name] = fitted(result, case)
            rows.append([case.name, width, name, *_scores(result, case)])
        grid.append(panels)
    print_table(["Image", "Band", "Model", "PSNR", "On the band", "SSIM"], rows)
    _draw(grid, output / "known-direction.png")


def estimated_direction(output: Path) -> None:
    """Tensor voting beside the structure tensor."""
    grid, rows = [], []
    for case in (cases.stripes(), cases.rings()):
        panels = {"true direction": _hues(case.direction)}
        for name, method in _METHODS.items():
            field = estimate_orientation(
                case.image, case.boundary, method=method, channel_axis=case.channel_axis
            )
            result = case.corrected(preset="paper", method=method)
            panels[name] = _hues(field)
            error = angular_error(field, case)
            rows.append([case.name, name, f"{error:.2f}°", *_scores(result, case)])
        grid.append(panels)
    print_table(
        ["Image", "Method", "Angular error", "PSNR", "On the band", "SSIM"], rows
    )
    _draw(grid, output / "estimated-direction.png")


def departures(groups: dict[str, Sequence[Case]]) -> None:
    """Print the mean PSNR with each departure from the paper undone."""
    print_table(
        ["Setting", *groups],
        (
            [
                name,
                *(
                    np.mean([psnr(case.corrected(**options), case) for case in group])
                    for group in groups.values()
                ),
            ]
            for name, options in _DEPARTURES.items()
        ),
    )


def real_cases(group: Sequence[Case], output: Path) -> None:
    """Draw each case beside its published results, and score those with a truth."""
    rows = []
    for case in group:
        results = {f"published {name}": it for name, it in case.published.items()}
        for preset in ("isotropic", "paper", "default"):
            results[preset] = case.corrected(preset=preset)
        _draw([{"input": case.image} | results], output / f"case-{case.name}.png", 5)
        if case.truth is not None:
            rows += [
                [case.name, name, *_scores(it, case)] for name, it in results.items()
            ]
    print_table(["Case", "Result", "PSNR", "On the band", "SSIM"], rows)


def _scores(result: np.ndarray, case: Case) -> list[object]:
    on_band = psnr(result, case, case.boundary)
    return [psnr(result, case), on_band, f"{ssim(result, case):.4f}"]


def _hues(direction: np.ndarray) -> np.ndarray:
    angle = np.arctan2(direction[..., 0], direction[..., 1]) / np.pi % 1
    return 255 * plt.get_cmap("twilight")(angle)[..., :3]


def _draw(grid: Sequence[Panels], path: Path, inches: float = 2) -> None:
    shape = len(grid), len(grid[0])
    size = inches * shape[1], 1.1 * inches * shape[0]
    figure, axes = plt.subplots(
        *shape, figsize=size, squeeze=False, layout="constrained"
    )
    for row, panels in zip(axes, grid, strict=True):
        white = max(np.quantile(next(iter(panels.values())), 0.999), 255)
        for cell, (title, image) in zip(row, panels.items(), strict=True):
            shown = image if image.dtype == bool else np.clip(image / white, 0, 1)
            cell.imshow(shown, cmap="gray", vmin=0, vmax=1)
            cell.set_title(title, fontsize=9)
            cell.axis("off")
    figure.savefig(path, dpi=100)
    plt.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    parser.add_argument("-o", "--output", type=Path, default=Path("build"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", OsmosisWarning)
    known_direction(options.output)
    estimated_direction(options.output)
    groups = {
        "Simulated": list(cases.simulated()),
        "Stripes and rings": [cases.stripes(), cases.rings()],
    }
    if options.folder:
        real = list(cases.from_folder(options.folder))
        real_cases(real, options.output)
        if scored := [case for case in real if case.truth is not None]:
            groups["The folder's cases"] = scored
    departures(groups)
