"""The control for each setting, in a microscopist's words."""

import re
from typing import Any

from magicgui.widgets import CheckBox

from .controls import Menu, Numbers

# For each setting: the label, the tooltip, and the menu, placeholder or default.
_OPTIONS: dict[str, tuple[str, str, dict[str, str] | str | bool]] = {
    "keep_texture": (
        "Keep the texture under the boundary",
        "Put the measured texture back on the painted pixels.\n"
        "Without it, they are filled in from both sides.",
        True,
    ),
    "mask_kind": (
        "Painted as",
        "Whether the layer marks each shadow's edge or the whole shadow.\n"
        "Whole shadows are outlined first.",
        {
            "Recognise it": "auto",
            "Shadow's edge": "boundary",
            "Whole shadow": "regions",
        },
    ),
    "width": (
        "Outline width",
        "The width in pixels of the boundary that is drawn around filled regions.\n"
        "Leave it empty to fit it to the softness of the shadow's edge.",
        "measured",
    ),
    "dark_level": (
        "Camera offset",
        "The value of a pixel that gets no light: one number, or one for each channel.",
        "0",
    ),
    "preset": (
        "Method",
        "Fills in the settings below. Each can still be changed.",
        {
            "Recommended": "default",
            "As in the paper": "paper",
            "Isotropic": "isotropic",
        },
    ),
    "method": (
        "Find directions by",
        "How the direction of the structures (θ) is estimated at the boundary.",
        {
            "Masked tensor": "structure_tensor",
            "Plain tensor": "plain_structure_tensor",
            "Tensor voting": "tensor_voting",
        },
    ),
    "epsilon": (
        "Sideways blur",
        "ε, from 1e-6 to 1: blur across structures, relative to that along them.\n"
        "Leave it empty to follow how clearly the image is oriented.",
        "from the image",
    ),
    "coupling": (
        "Leak across edge",
        "κ, from 1e-6 to 1. A small value keeps the gain even within each region.",
        "as the method",
    ),
    "robust": (
        "Distrust hot pixels and mismatches",
        "Let hot pixels, dark noise and places where the two sides\n"
        "disagree count less towards the gain.",
        True,
    ),
    "sigma": (
        "Noise size",
        "σ, in pixels: detail finer than this has no say in the direction.",
        "0.5",
    ),
    "rho": (
        "Structure size",
        "ρ, in pixels: the structure tensor averages directions over this distance.",
        "automatic",
    ),
    "scales": (
        "Voting ranges",
        "The scales of tensor voting, in pixels, with spaces between them.",
        "5 10 15",
    ),
    "integrator": (
        "Time stepping",
        "How the steps of exp(τA) are computed. Leja is the paper's way, and slow.",
        {"Fast (Krylov)": "krylov", "Exact (Leja)": "leja"},
    ),
    "tau": (
        "Time step",
        "τ: one step, or several with spaces between them.",
        "growing",
    ),
    "final_time": (
        "Final time",
        "T. Leave it and the step empty to end at the steady state.",
        "steady state",
    ),
    "stop_tolerance": (
        "Stop at a change of",
        "Stop once two steps differ by no more than this share of the brightest value.",
        "never",
    ),
}


class Options(dict[str, Any]):
    """The controls that a panel has asked for, by the names of their settings."""

    def __missing__(self, name: str) -> Any:
        label, tooltip, form = _OPTIONS[name]
        common: dict[str, Any] = {"name": name, "tooltip": tooltip}
        if isinstance(form, bool):
            self[name] = CheckBox(text=label, value=form, **common)
        elif isinstance(form, str):
            self[name] = Numbers(form, label=label, **common)
        else:
            self[name] = Menu(choices=list(form.items()), label=label, **common)
        return self[name]

    def read(self) -> dict[str, Any]:
        """Return the settings, leaving out empty fields."""
        values = {
            name: control.read() if isinstance(control, Numbers) else control.value
            for name, control in self.items()
        }
        return {name: value for name, value in values.items() if value is not None}

    def reworded(self, message: str) -> str:
        """Name the controls where a message names the library's keywords."""
        message = message.replace(" or 'coherence'", "")
        message = message.replace("'boundary'", '"Shadow\'s edge"')
        fields = "|".join(name for name in self if name not in ("method", "preset"))
        # "width" and "scales" are also plain words, so they count only at the start.
        pattern = rf"^(?:{fields})\b|\b(?!width|scales|robust)(?:{fields})\b"
        return re.sub(pattern, lambda it: f'"{_OPTIONS[it[0]][0]}"', message)
