"""Scores against a known truth, on the scale of 0 to 255."""

from collections.abc import Iterable, Sequence

import numpy as np
from skimage.metrics import structural_similarity

from .cases import Case


def fitted(result: np.ndarray, case: Case) -> np.ndarray:
    """Return `result` times the least-squares gain of each channel.

    Methods that keep the mean dim the whole image, which is not held against them.
    """
    result, axes = np.asarray(result, float), tuple(range(case.boundary.ndim))
    return result * (result * case.truth).sum(axes) / (result**2).sum(axes)


def psnr(result: np.ndarray, case: Case, where: np.ndarray | None = None) -> float:
    """Return the PSNR in dB after the fit, over all pixels or those `where`."""
    error = fitted(result, case) - case.truth
    return float(
        10 * np.log10(255**2 / np.mean((error if where is None else error[where]) ** 2))
    )


def ssim(result: np.ndarray, case: Case) -> float:
    """Return the structural similarity after the fit."""
    images = fitted(result, case), case.truth.astype(float)
    return structural_similarity(
        *images, data_range=255, channel_axis=case.channel_axis
    )


def angular_error(direction: np.ndarray, case: Case) -> float:
    """Return the median error on the band, in degrees."""
    cosine = abs((direction * case.direction).sum(axis=-1))[case.boundary]
    return float(np.degrees(np.median(np.arccos(np.minimum(cosine, 1)))))


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, row by row, with floats to one decimal."""
    print("\n| " + " | ".join(head) + " |\n" + "|---" * len(head) + "|")
    for row in rows:
        cells = (
            f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row
        )
        print("| " + " | ".join(cells) + " |", flush=True)
