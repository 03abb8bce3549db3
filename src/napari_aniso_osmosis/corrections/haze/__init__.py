"""Haze: a smooth glow that is added to the objects' own light."""

from collections.abc import Iterator

from napari_aniso_osmosis.core.correction import Correction, Demo, each_on_its_own
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.samples.simulation import noisy_plane

from .estimate import estimate_haze
from .settings import Haze


def rehearse() -> Iterator[Planes]:
    """Yield one small plane."""
    yield Planes(noisy_plane(), Settings.of(Haze, dark_level="auto"))


CORRECTION = Correction(
    name="haze",
    settings=Haze,
    find=each_on_its_own(estimate_haze),
    order=90,  # What is added can be told only once the light is even.
    call="subtract_haze",
    command="haze",
    purpose="Subtracts the glow under bright objects.",
    instruction="Press Run. It finds the size of the objects itself.",
    done="haze subtracted",
    sign="Its objects lie on an uneven glow",
    is_clear=lambda light: bool(light.pieces) and light.details(),
    added="haze",
    basic=("size",),
    rehearsals=[rehearse],
    demos=[Demo("hazy", "Haze")],
)
