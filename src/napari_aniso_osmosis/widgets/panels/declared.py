"""The widget of any kind, made from its declaration alone.

The manifest names it as ``declared:<the kind's name>``.
"""

from napari_aniso_osmosis.corrections import CORRECTIONS

from .correction import CorrectionPanel


def __getattr__(name: str) -> type[CorrectionPanel]:
    if name not in CORRECTIONS:
        raise AttributeError(f"No kind of correction is called {name!r}.")
    kind = CORRECTIONS[name]
    members = {"kind": kind, "__doc__": kind.purpose, "__module__": __name__}
    return type(kind.title.title().replace(" ", ""), (CorrectionPanel,), members)
