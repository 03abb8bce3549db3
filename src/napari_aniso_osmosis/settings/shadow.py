"""The settings for a shadow that the user paints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .section import (
    POINTS,
    SWITCH,
    VECTORS,
    Rule,
    Section,
    are_indices,
    number,
    one_of,
    setting,
)

_PAPER = {"coupling": 1.0, "robust": False, "reference": "mean"}
PRESETS: dict[str, dict[str, Any]] = {
    "default": {
        "method": "structure_tensor",
        "epsilon": "coherence",
        "coupling": 0.02,
        "robust": True,
        "reference": "largest",
    },
    "paper": {"method": "tensor_voting", "epsilon": 0.05, **_PAPER},
    "isotropic": {"method": "structure_tensor", "epsilon": 1.0, **_PAPER},
}
_MASK_KINDS = {
    "auto": "Recognise it",
    "boundary": "Shadow's edge",
    "regions": "Whole shadow",
    "soft": "Soft shadow",
    "soft_edge": "Soft shadow's edge",
}
_SAME_IN = {
    "none": "Different in each",
    "channels": "Same in all channels",
    "planes": "Same in all planes",
    "both": "Same in channels and planes",
}
_METHODS = {
    "structure_tensor": "Masked tensor",
    "plain_structure_tensor": "Plain tensor",
    "tensor_voting": "Tensor voting",
}
_PRESET_LABELS = "Recommended", "As in the paper", "Isotropic"
_REFERENCE = Rule(
    "'largest', 'mean' or the whole coordinates of a pixel",
    lambda value: value in ("largest", "mean") or are_indices(value),
    {"largest": "Largest region", "mean": "Image's mean"},
)


def usual_dark_level(preset: str | None) -> float | str:
    """Return the camera's offset where none is given. The paper has none."""
    return "auto" if preset in (None, "default") else 0


@dataclass(frozen=True)
class Shadow(Section):
    """The mask's meaning and the model. The preset fills in those that are None.

    `strokes` are vectors, each a start and a projection over the stack and space.
    `clicks` are points in shadows, which stand in for a mask, and `lit` ones are not.
    """

    keep_texture: bool = setting(
        False,
        SWITCH,
        "Keep the texture under the boundary",
        "Put the measured texture back on the painted pixels.\n"
        "Without it, they are filled in from both sides.",
        flag=True,
    )
    snap: bool = setting(
        False,
        SWITCH,
        "Snap to the shadow's edge",
        "Move a stroke that strays onto the real edge nearby, and fit its width to\n"
        "the penumbra. A stroke that follows the edge is used as it is.",
        flag=True,
    )
    tone: str = setting(
        "linear",
        one_of({"linear": "Linear, to measure", "fitted": "Fitted, to look at"}),
        "Tone",
        "Linear gives each region one gain, as measurements need. Fitted also undoes\n"
        "a photograph's tone curve, and lets the gain vary. Do not measure on that.",
        flag=True,
    )
    mask_kind: str = setting(
        "auto",
        one_of(_MASK_KINDS),
        "Painted as",
        "Whether the mask marks each shadow's edge or the whole shadow.\n"
        "Whole shadows are outlined first. A soft one has no edge: paint all of it.",
        flag=True,
    )
    same_in: str = setting(
        "none",
        one_of(_SAME_IN),
        "Shadow is",
        "If it is equally deep in all channels or planes, their evidence is pooled.\n"
        "Dust is the same in all planes, while the specimen moves.",
        flag=True,
    )
    fixed_shadow: bool = setting(
        False,
        SWITCH,
        "The soft shadow is the same in all planes",
        "For a soft shadow, the same as same_in with planes.",
        flag=True,
    )
    width: float | None = setting(
        None,
        number(1, 200),
        "Outline width",
        "The width in pixels of the boundary that is drawn around filled regions.\n"
        "Without it, that is fitted to the softness of the shadow's edge.",
        empty="measured",
        flag="PIXELS",
    )
    reference: str | Sequence[int] | None = setting(
        None,
        _REFERENCE,
        "Keep unchanged",
        "The largest region, or that with a pixel, stays, and the rest is matched\n"
        "to it. The paper keeps the mean instead, which dims the lit part.",
        flag="{largest,mean,ROW,COLUMN}",
    )
    preset: str = setting(
        "default",
        one_of(dict(zip(PRESETS, _PRESET_LABELS, strict=True))),
        "Method",
        "Fills in the model's settings. Each can still be changed.",
        flag=True,
    )
    method: str | None = setting(
        None,
        one_of(_METHODS),
        "Find directions by",
        "How the direction of the structures (θ) is estimated at the boundary.",
    )
    epsilon: float | str | None = setting(
        None,
        number(1e-6, 1, word="coherence"),
        "Sideways blur",
        "ε, from 1e-6 to 1: blur across structures, relative to that along them.\n"
        "By default it follows the coherence: how clearly the image is oriented.",
        empty="from the image",
    )
    coupling: float | None = setting(
        None,
        number(1e-6, 1),
        "Leak across edge",
        "κ, from 1e-6 to 1. A small value keeps the gain even within each region.",
        empty="as the method",
    )
    sigma: float = setting(
        0.5,
        number(0, 100),
        "Noise size",
        "σ, in pixels: detail finer than this has no weight in the direction.",
    )
    rho: float | None = setting(
        None,
        number(0.1, 200),
        "Structure size",
        "ρ, in pixels: the structure tensor averages directions over this distance.",
        empty="automatic",
    )
    scales: Sequence[float] = setting(
        (5, 10, 15),
        number(0.5, 200, several=True),
        "Voting ranges",
        "The scales of tensor voting, in pixels.",
    )
    robust: bool | None = setting(
        None,
        SWITCH,
        "Distrust hot pixels and mismatches",
        "Let hot pixels, dark noise and places where the two sides\n"
        "disagree count less towards the gain.",
    )
    strokes: Sequence[Sequence[Sequence[float]]] | None = setting(
        None, VECTORS, "Directions"
    )
    clicks: Sequence[Sequence[float]] | None = setting(None, POINTS, "Clicks")
    lit: Sequence[Sequence[float]] | None = setting(None, POINTS, "Lit points")

    @property
    def is_soft(self) -> bool:
        """Whether the mask marks shadows with no edge."""
        return self.mask_kind in ("soft", "soft_edge")

    @property
    def pools_channels(self) -> bool:
        """Whether all channels have the same shadow."""
        return self.same_in in ("channels", "both")

    @property
    def pools_planes(self) -> bool:
        """Whether all planes have the same shadow."""
        fixed = self.fixed_shadow and self.is_soft
        return fixed or self.same_in in ("planes", "both")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in PRESETS[self.preset].items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        object.__setattr__(self, "scales", tuple(np.ravel(self.scales).tolist()))
