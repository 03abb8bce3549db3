"""Score removed stripes beside pystripe, algotom and pyvsnr, for docs/quality.md."""

import argparse
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from napari_aniso_osmosis import OsmosisWarning, remove_stripes
from napari_aniso_osmosis.samples.simulation import stripe_light

from .mosaics import error, specimens
from .scores import print_table

SLANTS = 17, 38, 63.5, 104, 151
# Each peer with a few settings, for upright stripes. They run in their own environment.
PEERS = """
import sys, numpy as np
from algotom.prep.removal import remove_stripe_based_filtering
from pystripe.core import filter_streaks
from pyvsnr import vsnr2d

def vsnr(image, level, length):
    filters = [dict(name="Gabor", noise_level=level, sigma=(2, length), theta=0)]
    logs = np.log(image + 1)
    low, span = logs.min(), np.ptp(logs)
    scaled = ((logs - low) / span).astype("f4")
    return np.exp(vsnr2d(scaled, filters, algo="numpy", norm=False) * span + low) - 1

def streaks(image, sigma):
    scale = 30000 / image.max()
    return filter_streaks(scale * image.T, [sigma, sigma], wavelet="db3").T / scale

PEERS = {
    "pystripe": (streaks, [(16,), (64,), (256,)]),
    "algotom": (remove_stripe_based_filtering, [(3, 21), (10, 21), (3, 41)]),
    "pyvsnr": (vsnr, [(5, 30), (30, 30), (5, 100), (30, 100), (150, 100)]),
}
"""
_RUN = """
results = {}
for name, (run, settings) in PEERS.items():
    for index, setting in enumerate(settings):
        for key, image in np.load(sys.argv[1]).items():
            results[f"{name} {index} {key}"] = run(image, *setting)
np.savez(sys.argv[2], **results)
"""


def peers(python: str, images: list[np.ndarray]) -> dict[str, list[list[np.ndarray]]]:
    """Return each peer's results, for each of its settings and each image."""
    found: dict[str, dict[str, list[np.ndarray]]] = {}
    with TemporaryDirectory() as folder:
        np.savez(given := Path(folder, "in.npz"), *images)
        out = Path(folder, "out.npz")
        subprocess.run([python, "-c", PEERS + _RUN, given, out], check=True)
        for key, result in np.load(out).items():
            name, setting, _ = key.split()
            found.setdefault(name, {}).setdefault(setting, []).append(result)
    return {name: list(it.values()) for name, it in found.items()}


def flicker(image: np.ndarray, photons: float, rng: np.random.Generator) -> float:
    """Return the spread of the gain over noisy copies, each with so many photons."""
    copies = rng.poisson(image * photons / image.mean(), (4, *image.shape)) + 1.0
    gains = np.log(remove_stripes(copies, dark_level=0) / copies)
    return float(np.sqrt(gains.var(axis=0, ddof=1).mean()))


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="more specimens")
    parser.add_argument("--peers", help="a Python with pystripe, algotom and pyvsnr")
    options = parser.parse_args()
    warnings.simplefilter("ignore", OsmosisWarning)
    truths, rng = list(specimens(options.folder).values()), np.random.default_rng(0)

    def cast(angles: tuple[float, ...] = (90,) * 5, **how: object) -> list[np.ndarray]:
        pairs = zip(truths, angles, strict=False)
        return [it * stripe_light(it.shape, rng, angle, **how) for it, angle in pairs]

    def errors(results: list[np.ndarray]) -> list[float]:
        return [error(*pair) for pair in zip(results, truths, strict=True)]

    upright, count = cast(), len(truths)
    others = peers(options.peers, upright + truths) if options.peers else {}
    best = [min(it, key=lambda r: sum(errors(r[:count]))) for it in others.values()]
    rows = []
    for name, images, theirs, pool in [
        ("Along an axis", upright, [it[:count] for it in best], np.mean),
        ("Slanted", cast(SLANTS), [], np.mean),
        ("One in 60 columns", cast(apart=60), [], np.mean),
        ("20 to 30 pixels wide", cast(apart=40, widths=(8, 13)), [], np.mean),
        ("Dark and bright", cast(bright=0.5), [], np.mean),
        ("Largest change to a clean image", truths, [it[count:] for it in best], max),
    ]:
        columns = [images, *theirs, [*map(remove_stripes, images)]]
        first, *rest = (f"{pool(errors(it)):.1%}" for it in columns)
        rows.append([name, first, *[""] * (len(best) - len(theirs)), *rest])
    print_table(["Error", "Input", *others, "Ours"], rows)
    for photons in (100, 400, 1600):
        spread = np.mean([flicker(it, photons, rng) for it in upright])
        print(f"Flicker with {photons} photons a pixel: {spread:.2%}")


if __name__ == "__main__":
    main()
