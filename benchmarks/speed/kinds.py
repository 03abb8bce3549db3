"""The speed case of each kind of shadow, as the library and the viewer run it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.mosaic.settings import Tiling
from napari_aniso_osmosis.corrections.shadow.painted import estimate_painted
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.corrections.stripes.estimate import estimate_stripes
from napari_aniso_osmosis.corrections.stripes.settings import Striping
from napari_aniso_osmosis.pipeline.run import Run
from napari_aniso_osmosis.samples.simulation import blob, stripe_light, tile_light

from ..cases import speed_case, texture


class Job(NamedTuple):
    """An image, and all that its correction needs."""

    image: np.ndarray
    mask: np.ndarray | None
    settings: Settings[Any]
    estimate: Callable[[Planes], Light] = estimate_painted

    def result(self) -> np.ndarray:
        """Return what the library's call does."""
        return self.run().result()

    def pictures(self) -> Iterator[np.ndarray]:
        """Yield what a widget shows."""
        run = self.run()
        return (run.picture() for _ in run.watch((), every_step=False))

    def run(self) -> Run:
        """Return a run that has not begun."""
        planes = Planes(self.image, self.settings, self.mask)
        return Run(planes, self.estimate(planes))


def _hard(**options: object) -> Callable[[int], Job]:
    def job(side: int) -> Job:
        case = speed_case(side)
        return Job(case.image, case.boundary, Settings.of(Shadow, **options))

    return job


def _soft(side: int) -> Job:
    distance = blob((side, side), 0.2)
    cover = ndimage.gaussian_filter1d(
        np.arange(-side, side) < 0, 0.03 * side, output="f4"
    )
    image = texture((side, side)) * (1 - 0.6 * cover[side + distance.astype(int)])
    area = blob((side, side), 0.5 / np.pi**0.5) < 0
    return Job(image, area, Settings.of(Shadow, mask_kind="soft"))


def _mosaic(side: int) -> Job:
    light = tile_light((side, side), np.random.default_rng(0), side / 8, 0.1)[0]
    image = texture((side, side)) * light.astype(np.float32)
    settings = Settings.of(Tiling, dark_level="auto")
    return Job(image, None, settings, lambda planes: Mosaic(planes).estimate())


def _stripes(side: int) -> Job:
    light = stripe_light((side, side), np.random.default_rng(0))
    image = texture((side, side)) * light.astype(np.float32)
    return Job(image, None, Settings.of(Striping, dark_level="auto"), estimate_stripes)


KINDS: dict[str, Callable[[int], Job]] = {
    "A hard shadow": _hard(),
    "With its texture kept": _hard(keep_texture=True),
    "`paper` preset": _hard(preset="paper"),
    "A soft shadow over a quarter": _soft,
    "A mosaic of 9 × 9 tiles": _mosaic,
    "Stripes": _stripes,
}
