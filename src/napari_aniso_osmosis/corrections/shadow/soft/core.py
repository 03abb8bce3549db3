"""Find the core of a shadow in which nothing but noise is left to relight."""

import numpy as np
from scipy import ndimage

from .area import Area

# Each of these trades noise that is blown up against signal that is left dark.
_DARK, _SHADED = 0.22, 0.35  # a core's share of the lit level, and of the light
_RIM = 0.26  # the share of the lit level at which it ends
_BLOWN_UP = 1.5  # times the lit part's noise that relighting would give it
_VISIBLE = 0.5  # structure over noise, in variance, that is worth relighting
_GRAIN = 3  # pixels over which structure is told from noise
_LIT = -0.1  # in the log of the light: a cell that has lost less counts as lit
_BROAD = 5 * _GRAIN  # pixels beyond which structure is no detail
_TYPICAL = 0.95  # the quantile at which a few bright objects' structure is capped


def dead_core(light: np.ndarray, area: Area, logs: np.ndarray) -> np.ndarray:
    """Return the pixels of a core with no signal, from a box's light and its `logs`."""
    level, none = area.means(light), np.zeros(light.shape, bool)
    lit = np.isfinite(level) & (logs > _LIT)
    if not lit.any():
        return none
    usual = np.median(level[lit])
    core = area.inside & (level < _DARK * usual) & (logs < np.log(_SHADED))
    if not core.any():
        return none
    filled = np.where(np.isfinite(light), light, usual)
    fine, broad = (ndimage.uniform_filter(filled, size) for size in (_GRAIN, _BROAD))
    noise, detail = (area.means(band**2) for band in (filled - fine, fine - broad))
    # White noise alone leaves this much in the detail.
    structure = detail - noise / (_GRAIN**light.ndim - 1)
    deepest = core & (level <= np.median(level[core]))
    own_noise, share = (
        np.median(noise[deepest]),
        max(np.median(level[deepest]), 0) / usual,
    )
    expected = share**2 * np.mean(
        structure[lit].clip(max=np.quantile(structure[lit], _TYPICAL))
    )
    blown_up = own_noise >= (_BLOWN_UP * share) ** 2 * np.median(noise[lit])
    if not blown_up or expected > _VISIBLE * own_noise:
        return none
    near = area.spread(ndimage.binary_dilation(core, iterations=2) * 1.0) > 0.5
    dark = near & (ndimage.uniform_filter(filled, _GRAIN) < _RIM * usual)
    return ndimage.gaussian_filter(dark * 1.0, 2 * _GRAIN) > 0.5
