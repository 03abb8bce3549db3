"""Cast shadows with a known truth, for the samples, the tests and the benchmarks."""

import numpy as np
from scipy import ndimage
from skimage import draw


def blob(
    shape: tuple[int, ...], radius: float = 0.27, seed: int | None = None
) -> np.ndarray:
    """Return the signed distance to a centred ball's edge, negative inside.

    `radius` is a share of the shortest side. A `seed` makes a 2-D edge wavy.
    """
    axes = np.ogrid[tuple(slice(length) for length in shape)]
    offsets = [
        (at - (n - 1) / 2).astype(np.float32) for at, n in zip(axes, shape, strict=True)
    ]
    distance = np.sqrt(sum(offset**2 for offset in offsets))
    if seed is None:
        return distance - radius * min(shape)
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 3)
    angle = np.arctan2(offsets[0], offsets[1])
    waves = sum(np.cos(k * angle + phase) / k for k, phase in enumerate(phases, 2))
    inside = distance < radius * min(shape) * (1 + 0.22 * waves)
    outwards = ndimage.distance_transform_edt(~inside) - 0.5
    return np.where(inside, 0.5 - ndimage.distance_transform_edt(inside), outwards)


def shade(
    image: np.ndarray, inside: np.ndarray, light: float | tuple[float, ...], blur: float
) -> np.ndarray:
    """Multiply `image` by `light` where `inside`, with an edge blurred by `blur`.

    A colour image has its channels last, and may take one `light` for each.
    """
    cover = ndimage.gaussian_filter(inside.astype(np.float32), blur, mode="nearest")
    if image.ndim > cover.ndim:
        cover = cover[..., None]
    return image * (1 - cover * (1 - np.asarray(light, np.float32)))


def tile_light(
    shape: tuple[int, ...], rng: np.random.Generator, pitch: float, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the light of vignetted tiles that start in mid-tile, and their labels.

    Their gains are log-normal, with this `spread`.
    """
    strength, centre = rng.uniform(0.12, 0.25), rng.uniform(-0.3, 0.3, (2, 1, 1))
    index, within = np.divmod(
        (np.indices(shape) + 0.5) / pitch + rng.random((2, 1, 1)), 1
    )
    labels = (1 + index[0] * (index[1].max() + 1) + index[1]).astype(int)
    flat = (1 + strength * ((2 * within - 1 - centre) ** 2).sum(axis=0)) ** -2
    return flat * rng.lognormal(0, spread, labels.max() + 1)[labels], labels


def frame_light(
    shape: tuple[int, ...], rng: np.random.Generator, specks: int = 6
) -> np.ndarray:
    """Return a vignette that is off centre, times the shadows of `specks` of dust.

    Each shadow is a disc with a radius of 4 to 22 pixels, and is 10 to 40% deep.
    """
    strength, centre = rng.uniform(0.12, 0.25), rng.uniform(-0.3, 0.3, (2, 1, 1))
    pixels = np.indices(shape)
    across = 2 * (pixels + 0.5) / np.reshape(shape, (2, 1, 1)) - 1
    light = (1 + strength * ((across - centre) ** 2).sum(axis=0)) ** -2
    for _ in range(specks):
        middle = np.reshape(rng.uniform(0.05, 0.95, 2) * shape, (2, 1, 1))
        radius, depth = rng.uniform(4, 22), rng.uniform(0.1, 0.4)
        disc = np.hypot(*(pixels - middle)) < radius
        light = light * shade(np.ones(shape), disc, 1 - depth, rng.uniform(0.7, 4))
    return light


def soft_light(
    shape: tuple[int, ...], rng: np.random.Generator, *, sloppy: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the light under a blurred oval, 50 to 70% deep, and an area that holds it.

    A `sloppy` one is lopsided, and its area is drawn with a loose hand.
    """
    y, x = np.indices(shape) - (rng.uniform(0.45, 0.55, 2) * shape)[:, None, None]
    angle, radii = np.arctan2(y, x), rng.uniform(110, 150, 2)
    phases = rng.uniform(0, 2 * np.pi, 5)
    bulge = 1 + sloppy * 0.15 * (
        np.cos(2 * angle + phases[0]) + np.cos(3 * angle + phases[1])
    )
    inside = np.hypot(y / radii[0], x / radii[1]) < bulge
    cover = ndimage.gaussian_filter(inside * 1.0, rng.uniform(20, 40))
    area = cover > 0.005
    if sloppy:
        cover *= 1 + 0.2 * np.tanh(
            (x * np.cos(phases[2]) + y * np.sin(phases[2])) / 150
        )
        slack = (
            25 + 15 * np.cos(2 * angle + phases[3]) + 10 * np.cos(5 * angle + phases[4])
        )
        area = ndimage.distance_transform_edt(~area) <= slack
    return 1 - rng.uniform(0.5, 0.7) * cover, area


def stripe_light(
    shape: tuple[int, ...],
    rng: np.random.Generator,
    angle: float = 90,
    *,
    apart: float = 10,
    widths: tuple[float, float] = (1, 5),
    bright: float = 0,
) -> np.ndarray:
    """Return the light behind absorbers, whose shadows begin in the image and fade.

    They are `apart` pixels apart on average, with Gaussian profiles of sigmas in
    `widths`. The share `bright` of them brighten, as curtains do.
    """
    y, x = np.indices(shape)
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    along, across = y * sine - x * cosine, y * cosine + x * sine
    along, across = along - along.min(), across - across.min()
    length, width = along.max() + 1, across.max() + 1
    count, fine = round(width / apart), 4
    behind = np.arange(length + 1)[:, None] - rng.uniform(-0.1, 0.7, count) * length
    fading = np.exp(-behind.clip(0) / (rng.uniform(1, 4, count) * length))
    depth = rng.uniform(0.1, 0.5, count) * np.where(rng.random(count) < bright, 1, -1)
    aside = np.arange(fine * width)[:, None] / fine - rng.uniform(0, width, count)
    profiles = np.exp(-0.5 * (aside / rng.uniform(*widths, count)) ** 2)
    logs = (depth * (behind / 8).clip(0, 1) * fading) @ profiles.T
    return np.exp(ndimage.map_coordinates(logs, [along, fine * across], order=1))


def glow(shape: tuple[int, ...], rng: np.random.Generator, width: float) -> np.ndarray:
    """Return white noise that is smoothed over `width` pixels, scaled from 0 to 1."""
    wider = [length + int(4 * width) for length in shape]  # The ends wrap around.
    waves = ndimage.fourier_gaussian(
        np.fft.rfft2(rng.normal(size=wider)), width, wider[1]
    )
    smooth = np.fft.irfft2(waves, wider)[: shape[0], : shape[1]]
    return (smooth - smooth.min()) / np.ptp(smooth)


def drawn_cells(
    shape: tuple[int, ...], rng: np.random.Generator, radius: float, cover: float
) -> np.ndarray:
    """Return a plane whose share `cover` has grainy cells, from 0.4 to 1 bright."""
    cells = np.zeros(shape)
    count = round(-np.log1p(-cover) * cells.size / (np.pi * radius**2))
    for centre in rng.uniform(0, shape, (count, 2)):
        inside = draw.disk(centre, radius * rng.uniform(0.7, 1.3), shape=shape)
        cells[inside] = rng.uniform(0.4, 1)
    grain = ndimage.gaussian_filter(rng.normal(size=shape), 2)
    return ndimage.gaussian_filter(cells * np.exp(0.08 * grain / grain.std()), 1.2)


def noisy_plane(side: int = 96) -> np.ndarray:
    """Return even light with shot noise: the least that can be corrected."""
    return np.random.default_rng(0).poisson(1000, (side, side)).astype(np.float32)
