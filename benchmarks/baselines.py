"""What a user would do without this plugin."""

import numpy as np
from scipy import fft, ndimage
from skimage.restoration import inpaint_biharmonic

from .cases import Case


def gain_and_biharmonic(case: Case) -> np.ndarray:
    """Give each region one gain, and inpaint the band with scikit-image.

    The gain matches the region's rim to the nearest pixels of the largest region.
    """
    labels, count = ndimage.label(~case.boundary)
    lit = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    nearest = ndimage.distance_transform_edt(~lit, return_indices=True)[1]
    rims = labels * ndimage.binary_dilation(case.boundary, iterations=2)
    image = np.atleast_3d(case.image).astype(float)
    for channel in np.moveaxis(image, -1, 0):
        own, opposite = (
            ndimage.sum_labels(values, rims, range(count + 1)) + 1e-9
            for values in (channel, channel[tuple(nearest)])
        )
        channel *= (opposite / own)[labels]
    filled = inpaint_biharmonic(image, case.boundary, channel_axis=-1)
    return filled.reshape(case.image.shape)


def poisson(case: Case) -> np.ndarray:
    """Zero the logarithm's gradient on the band, and integrate it again."""
    logs, band = np.log(np.atleast_3d(case.image) + 1.0), case.boundary[..., None]
    down = np.diff(logs, axis=0) * ~(band[1:] | band[:-1])
    right = np.diff(logs, axis=1) * ~(band[:, 1:] | band[:, :-1])
    divergence = np.diff(down, axis=0, prepend=0, append=0)
    divergence += np.diff(right, axis=1, prepend=0, append=0)
    rows, columns = (2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in band.shape[:2])
    rates = (rows[:, None] + columns)[..., None]
    rates[0, 0] = np.inf
    flat = fft.idctn(fft.dctn(divergence, axes=(0, 1)) / rates, axes=(0, 1))
    flat += np.median(logs - flat, axis=(0, 1))
    return (np.exp(flat) - 1).reshape(case.image.shape)
