"""The ratio across a seam, on stretches with a known one."""

import numpy as np

from napari_aniso_osmosis.corrections.shadow.hard.ratio_fit import fit_ratios

SEAM, RATIOS = np.repeat([0, 1], 200), np.array([0.4, 2.5])


def stretches(seed):
    rng = np.random.default_rng(seed)
    specimen = rng.uniform(20, 200, len(SEAM))
    values = 100 + np.array([RATIOS[SEAM] * specimen, specimen])
    values += rng.normal(0, 10, values.shape)
    values[0, ::20] += 500  # An object ends under the band.
    return values, np.full(values.shape, 100.0)


def test_noise_on_both_sides_and_objects_leave_no_bias():
    fits = [fit_ratios(*stretches(seed), SEAM, np.array([100.0])) for seed in range(20)]
    errors = np.array([fit.ratio[0] / RATIOS - 1 for fit in fits])
    assert abs(errors.mean(axis=0)).max() < 0.01
    assert abs(errors).max() < 0.06


def test_the_true_offset_fits_best():
    fit = fit_ratios(*stretches(0), SEAM, np.array([0.0, 100.0, 115.0]))
    assert np.median(fit.squared_misfit, axis=1).argmin() == 1
