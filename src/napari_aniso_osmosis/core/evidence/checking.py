"""Judge a correction on evidence that its fit did not use.

A fit always explains the data that it was fitted to. So each kind holds back some
differences between pixels, such as a part of each seam. Uneven light makes them larger,
and a right correction makes them smaller. A wrong one adds differences of its own.

A difference d costs ``log(d² + s²)``, where s is the usual size, so that the specimen's
edges have little weight. The cost that a correction saves is averaged in groups that
are independent of each other, and tested against their scatter (Stone 1974,
"Cross-validatory choice and assessment of statistical predictions",
doi:10.1111/j.2517-6161.1974.tb00994.x).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

BEYOND_CHANCE = 3.0  # standard errors
_ROUNDING = 1e-4  # in the log: no usual difference counts as smaller
_SLIGHT = 0.05  # of their RMS: the usual difference in an image with no noise


class Check(NamedTuple):
    """What a correction does to differences that were held back.

    Attributes
    ----------
    before, after : float
        Their typical size, which is the median.
    saved : float
        The mean cost that it saves. That is about the share of their variance.
    sureness : float
        That saving, in standard errors of a normal distribution.
    """

    before: float = 0
    after: float = 0
    saved: float = 0
    sureness: float = 0

    @property
    def helps(self) -> bool:
        """Whether they shrink by more than chance."""
        return self.sureness > BEYOND_CHANCE

    @property
    def harms(self) -> bool:
        """Whether they grow by more than chance."""
        return self.sureness < -BEYOND_CHANCE

    def sentence(self, differences: str) -> str:
        """Return the outcome as a sentence to append, or "" if it shows no help."""
        change = f"went from {self.before:.1%} to {self.after:.1%}"
        return f" {differences} {change}." if self.sureness > 0 else ""


def check(
    before: np.ndarray, after: np.ndarray, groups: np.ndarray | None = None
) -> Check:
    """Compare differences, which may be NaN, before and after a correction.

    `groups` are whole numbers that broadcast to them. By default each is on its own.
    """
    known = np.isfinite(before) & np.isfinite(after)
    if groups is None:
        groups = np.arange(before.size).reshape(before.shape)
    groups = np.broadcast_to(groups, before.shape)[known]
    before, after = abs(before[known]), abs(after[known])
    if not len(groups):
        return Check()
    sizes = float(np.median(before)), float(np.median(after))
    if (usual := min(sizes)) < _ROUNDING:  # In a drawing, most differences are 0.
        spread = np.sqrt(max(np.mean(before**2), np.mean(after**2)))
        usual = max(_SLIGHT * spread, _ROUNDING)
    savings = np.log((before**2 + usual**2) / (after**2 + usual**2))
    counts = np.bincount(groups)
    totals, counts = np.bincount(groups, savings)[counts > 0], counts[counts > 0]
    saved = totals.sum() / counts.sum()
    if (freedom := len(counts) - 1) < 1:
        return Check(*sizes, saved)
    scatter = np.sum((totals - saved * counts) ** 2) * len(counts) / freedom
    ratio = totals.sum() / (np.sqrt(scatter) + 1e-30)
    chance = max(special.stdtr(freedom, -abs(ratio)), 1e-300)
    return Check(*sizes, float(saved), float(-np.sign(ratio) * special.ndtri(chance)))
