"""One folder for each kind of correction. No kind imports another.

A folder's ``__init__.py`` declares its kind. `shading` is no kind: it holds the flat
and the dark field that several of them fit.
"""

from importlib import import_module
from typing import Any

from napari_aniso_osmosis.core.correction import Correction
from napari_aniso_osmosis.core.settings import Settings, about_settings
from napari_aniso_osmosis.core.settings.section import Setting

# In the order in which the command's help and the demo show them.
_KINDS = [
    "shadow",
    "mosaic",
    "stripes",
    "flat",
    "stack",
    "haze",
]

CORRECTIONS: dict[str, Correction] = {
    name: import_module(f".{name}", __name__).CORRECTION for name in _KINDS
}
"""Each kind's declaration, by its name."""
OF_RAW_TILES = next(kind for kind in CORRECTIONS.values() if kind.before_stitching)
"""The kind that stitching runs first."""


def correction_of(settings: Settings[Any]) -> Correction:
    """Return the kind that some settings are for."""
    return next(
        correction
        for correction in CORRECTIONS.values()
        if isinstance(settings.kind, correction.settings)
    )


def correction_called(call: str) -> Correction | None:
    """Return the kind whose public function has a name, if any has."""
    return next((kind for kind in CORRECTIONS.values() if kind.call == call), None)


def about_setting(name: str, kind: Correction | None) -> Setting | None:
    """Return a setting's declaration: a kind's own, or else any other kind's."""
    kinds = filter(None, [kind, *CORRECTIONS.values()])
    found = (about_settings(own.settings).get(name) for own in kinds)
    return next(filter(None, found), None)
