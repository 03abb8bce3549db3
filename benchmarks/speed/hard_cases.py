"""Multigrid cycles on problems that make solvers stall."""

from collections.abc import Iterator

import numpy as np

from napari_aniso_osmosis import outline
from napari_aniso_osmosis.numerics.threads import all_cores
from napari_aniso_osmosis.samples.simulation import shade

from ..cases import Case, sheets, speed_case, texture
from ..scores import print_table
from .timing import equations, whole_call


def main() -> None:
    """Print the table."""
    head = [
        "Case",
        "Default: cycles",
        "seconds",
        "Isotropic or paper: cycles",
        "seconds",
    ]
    print_table(head, (_row(*case) for case in _cases()))


def _row(name: str, case: Case, options: dict[str, object]) -> list[object]:
    row: list[object] = [name]
    for preset in ("default", "isotropic" if case.image.ndim == 3 else "paper"):
        with all_cores():
            found = equations(case, preset=preset, **options)
            row.append(max(equation.solve().cycles for equation in found))
        time = whole_call(case, 2, preset=preset, mask_kind="boundary", **options)
        row.append(f"{time:.2f}")
    return row


def _cases() -> Iterator[tuple[str, Case, dict[str, object]]]:
    for side in (256, 4096, 1024):
        case = speed_case(side)
        yield f"Speed case, {side}²", case, {}
    truth, logs = case.truth, np.log(case.truth)
    contrast = 1e4 ** ((logs - logs.min()) / np.ptp(logs)) * case.image / truth
    yield "Contrast of 1e4", Case("", contrast, case.boundary), {}
    yield "ε = 1e-3", case, {"epsilon": 1e-3}
    yield "Band 40 wide", speed_case(1024, 40), {}

    rows, columns = np.indices(truth.shape)
    distance = np.hypot(rows % 50 - 25, columns % 40 - 20) - 10
    distance[1000:] = distance[:, 1000:] = np.inf
    spotted = Case("", shade(truth, distance < 0, 0.4, 0.7), abs(distance) < 2.5)
    yield "500 small shadows", spotted, {}
    tiles = rows * 20 // 1024 * 20 + columns * 20 // 1024
    light = np.random.default_rng(0).uniform(0.5, 1, 400)
    yield "20 × 20 mosaic", Case("", truth * light[tiles], outline(tiles, width=4)), {}
    distance = np.broadcast_to(np.arange(65536) - 40000.5, (64, 65536))
    strip = shade(texture(distance.shape), distance > 0, 0.4, 1.5)
    yield "64 × 65536 strip", Case("", strip, abs(distance) < 5), {}
    yield "96³ volume", sheets((96, 96, 96)), {"spatial_ndim": 3}
