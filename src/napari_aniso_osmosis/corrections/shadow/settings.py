"""The settings for a shadow that the user paints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.settings.section import (
    POINTS,
    SWITCH,
    VECTORS,
    OwnSettings,
    Rule,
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
    "none": "Each plane and channel alone",
    "channels": "All channels together",
    "planes": "All planes together",
    "both": "Channels and planes together",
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


@dataclass(frozen=True)
class Shadow(OwnSettings):
    """The mask's meaning and the model. The preset fills in those that are None.

    `strokes` are vectors, each a start and a projection over the stack and space.
    `clicks` are points in shadows, which stand in for a mask, and `lit` ones are not.
    """

    keep_texture: bool = setting(
        False,
        SWITCH,
        "Keep the texture under the boundary",
        "Keep the fine detail that was recorded under your paint.\n"
        "Without it, those pixels are filled in smoothly from both sides.",
        flag=True,
    )
    snap: bool = setting(
        False,
        SWITCH,
        "Snap to the shadow's edge",
        "If your stroke is a little off the shadow's edge, or too thin or too wide,\n"
        "use a corrected copy of it. Your own paint is never changed.",
        flag=True,
    )
    tone: str = setting(
        "linear",
        one_of({"linear": "Linear, to measure", "fitted": "Fitted, to look at"}),
        "Tone",
        "Linear multiplies each region by one number, so you can measure on it.\n"
        "Fitted also matches the contrast. Use it only to make photographs look right.",
        flag=True,
    )
    mask_kind: str = setting(
        "auto",
        one_of(_MASK_KINDS),
        "Painted as",
        "Whether you painted over each shadow's edge, or filled the whole shadow.\n"
        "For a soft shadow, paint past it on all sides, into normal light.",
        flag=True,
    )
    same_in: str = setting(
        "none",
        one_of(_SAME_IN),
        "Measure it in",
        "By default, the shadow is found again in each plane and channel.\n"
        "If it is equally dark in all of them, measuring them together is better.",
        flag=True,
    )
    fixed_shadow: bool = setting(
        False,
        SWITCH,
        "The soft shadow is the same in all planes",
        "Measure a soft shadow from all planes together, as same_in can.",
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
        "The region whose brightness stays, and to which the others are matched.\n"
        "The paper keeps the image's mean instead, which dims the lit part.",
        flag="{largest,mean,ROW,COLUMN}",
    )
    preset: str = setting(
        "default",
        one_of(dict(zip(PRESETS, _PRESET_LABELS, strict=True))),
        "Method",
        "A set of values for the settings below. You can still change each one.",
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
        "How much structures under the boundary are blurred sideways: ε, from 1e-6\n"
        "to 1. By default it is small where the image has a clear direction.",
        empty="from the image",
    )
    coupling: float | None = setting(
        None,
        number(1e-6, 1),
        "Leak across edge",
        "How freely light flows across the boundary: κ, from 1e-6 to 1.\n"
        "A small value prevents halos beside the edge.",
        empty="as the method",
    )
    sigma: float = setting(
        0.5,
        number(0, 100),
        "Noise size",
        "Detail finer than this is ignored when directions are found: σ, in pixels.",
    )
    rho: float | None = setting(
        None,
        number(0.1, 200),
        "Structure size",
        "Directions are averaged over this distance: ρ, in pixels.",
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
    clicks: Sequence[Sequence[float]] | None = setting(
        None,
        POINTS,
        "Clicks",
        "A pixel in a shadow, which is then found. Give one for each shadow.",
        flag="ROW,COLUMN",
        flag_name="click",
    )
    lit: Sequence[Sequence[float]] | None = setting(
        None,
        POINTS,
        "Lit points",
        "A pixel in the light, which a shadow that is found must leave out.",
        flag="ROW,COLUMN",
    )

    @property
    def usual_offset(self) -> float | str:
        """It is found, except with the paper's presets, as the paper has none."""
        return "auto" if self.preset == "default" else 0

    @property
    def needs_mask(self) -> bool:
        """Whether no click stands in for the mask."""
        return not self.clicks

    @property
    def most_paint(self) -> float:
        """Half, or more where the paint may be a soft shadow's generous area."""
        return 0.85 if self.mask_kind in ("auto", "soft") else 0.5

    @property
    def treats_channels_as_planes(self) -> bool:
        """Whether neither channels nor planes are measured together."""
        return self.same_in == "none"

    def for_another_mask(self) -> dict[str, Any]:
        """Drop the clicks, and do not take it for filled regions unseen."""
        mask_kind = "auto" if self.mask_kind == "regions" else self.mask_kind
        return {"clicks": None, "lit": None, "mask_kind": mask_kind}

    def reset_by(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Let a new preset fill in its own settings again."""
        return dict.fromkeys(PRESETS["default"]) if "preset" in changes else {}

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
        if self.lit and not self.clicks:
            raise InputError(
                "{lit} marks what a click must leave out. Give {clicks} too."
            )
        for name, value in PRESETS[self.preset].items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        object.__setattr__(self, "scales", tuple(np.ravel(self.scales).tolist()))
