"""Other solvers on the same matrix, and the plot of time against pixels."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import matplotlib.pyplot as plt
import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu

from napari_aniso_osmosis import evolve, osmosis_operator
from napari_aniso_osmosis.numerics.threads import all_cores
from napari_aniso_osmosis.samples.simulation import blob

from ..cases import Case, speed_case
from ..scores import print_table
from .timing import equations, round_trip, seconds, whole_call

_ERROR = 1e-4
_PYAMG = {
    "Ruge-Stüben": pyamg.ruge_stuben_solver,
    "smoothed aggregation": pyamg.smoothed_aggregation_solver,
    "root-node": partial(pyamg.rootnode_solver, symmetry="nonsymmetric"),
}


def main(output: Path) -> None:
    """Print the tables, and write the plot into `output`."""
    sides, curves = (256, 512, 1024), {}
    for side in sides:
        for name, time in _steady_times(speed_case(side)).items():
            curves.setdefault(name, {})[side] = time
    ours = curves["This solver"]
    print_table(
        ["Seconds, paper preset", *(f"{side}²" for side in sides), "Times ours, 1024²"],
        (
            [name, *(f"{times[n]:.3f}" for n in sides), times[1024] / ours[1024]]
            for name, times in curves.items()
        ),
    )
    for side in (2048, 4096):
        ours[side] = _our_solve(speed_case(side))
        curves["DCT round trip"][side] = round_trip((side, side))
    curves["Whole call, default preset"] = {
        side: whole_call(speed_case(side), 3) for side in ours
    }
    _plot(curves, output / "speed.png")
    _time_steps()


def _our_solve(case: Case) -> float:
    with all_cores():
        (equation,) = equations(case, preset="paper")
        return seconds(equation.solve, 3)


def _steady_times(case: Case) -> dict[str, float]:
    """Time set-up and solve. The peers get the matrix assembled, scaled and pinned."""
    scale = case.image.ravel().astype(float)
    operator = osmosis_operator(case.image, case.boundary, preset="paper")
    full = sparse.csr_matrix(-operator @ sparse.diags_array(scale))
    matrix, source = full[1:, 1:], -full[1:, 0].toarray().ravel()
    matrix.indices, matrix.indptr = np.int32(matrix.indices), np.int32(matrix.indptr)
    solutions = []

    def direct() -> None:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        solutions.append(factors.solve(source))

    times = {"This solver": _our_solve(case), "SuperLU": seconds(direct, 1)}
    for name, build in _PYAMG.items():
        times[f"PyAMG, {name}"] = _pyamg_time(build, matrix, source, solutions[0])
    picture = np.uint8(np.dstack([case.image.clip(0, 255)] * 3))
    inside = np.uint8(blob(case.image.shape) < 0) * 255
    times["OpenCV `illuminationChange`, RGB"] = seconds(
        lambda: cv2.illuminationChange(picture, inside.copy()), 2
    )
    return times | {"DCT round trip": round_trip(case.image.shape)}


def _pyamg_time(
    build: Callable[..., pyamg.MultilevelSolver],
    matrix: sparse.csr_matrix,
    source: np.ndarray,
    exact: np.ndarray,
) -> float:
    """Return the time with the best accelerator, stopped as soon as it is accurate."""
    solvers, best = [], np.inf
    setup = seconds(lambda: solvers.append(build(matrix, coarse_solver="splu")), 1)
    for accelerator in ("gmres", "bicgstab"):
        errors: list[float] = []
        solve = partial(
            solvers[0].solve, source, np.ones(len(source)), 1e-14, accel=accelerator
        )

        def record(x: np.ndarray, errors: list[float] = errors) -> None:
            errors.append(np.ptp(x / exact) / 2)  # The mean would be set afterwards.
            if errors[-1] <= _ERROR:
                raise StopIteration

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                solve(maxiter=60, callback=record)
            except StopIteration:
                best = min(best, seconds(partial(solve, maxiter=len(errors)), 1))
    return setup + best


def _time_steps() -> None:
    case = speed_case(256)
    image, frames = case.image.astype(float), {}
    operator = osmosis_operator(image, case.boundary, preset="paper")

    def step(name: str) -> None:
        if name == "expm_multiply":
            frames[name] = expm_multiply(1000 * operator, image.ravel())
        else:
            steps = evolve(
                image, case.boundary, [1000], preset="paper", integrator=name
            )
            frames[name] = next(steps)[1].ravel()

    rows = []
    for name in ("expm_multiply", "leja", "krylov"):
        time = seconds(partial(step, name), 2)
        error = abs(frames[name] - frames["expm_multiply"]).max() / np.ptp(image)
        rows.append([name, f"{time:.2f}", f"{error:.0e}" if error else ""])
    print_table(["One step of τ = 1000, 256²", "Seconds", "Error over range"], rows)


def _plot(curves: dict[str, dict[int, float]], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(8, 4.2), layout="constrained")
    for name, times in curves.items():
        pixels = np.square(list(times))
        axes.loglog(pixels, list(times.values()), "o-", label=name.replace("`", ""))
    axes.set(xlabel="pixels", ylabel="seconds")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", fontsize=8, frameon=False)
    figure.savefig(path, dpi=100)
