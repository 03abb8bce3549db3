"""The settings that every kind of correction has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .section import (
    AXIS,
    SWITCH,
    Rule,
    Section,
    are_indices,
    number,
    one_of,
    refusal,
    setting,
)

_INDICES = Rule("a list of whole numbers", are_indices)
_TIME = 1e-12, 1e15


@dataclass(frozen=True)
class Axes(Section):
    """The image's layout. `plane` is the only plane of a stack to correct."""

    channel_axis: int | None = setting(
        None,
        AXIS,
        "Channels along",
        "The axis of the colours or channels, where the image does not name one.",
        empty="No axis",
        flag="AXIS",
    )
    alpha: bool | None = setting(
        None,
        SWITCH,
        "Alpha",
        "Whether the last channel is transparency, to be left alone. In RGBA it is.",
        flag=True,
    )
    spatial_ndim: int = setting(
        2,
        one_of({2: "2", 3: "3"}),
        "Planes",
        "2 corrects a stack plane by plane, and 3 as one volume.",
        flag=True,
    )
    spatial_axes: Sequence[int] | None = setting(
        None, _INDICES, "Axes on display", "The spatial axes, if they are not the last."
    )
    spacing: Sequence[float] | None = setting(
        None,
        number(1e-30, 1e30, several=True),
        "Scale",
        "The pixel's size along each spatial axis. Only the ratios matter.",
    )
    plane: Sequence[int] | None = setting(None, _INDICES, "This plane")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "spatial_ndim", ndim := int(self.spatial_ndim))
        if self.spatial_axes is not None and len(self.spatial_axes) != ndim:
            raise refusal("spatial_axes", self.spatial_axes, f"{ndim} axes")
        if self.spacing and (np.size(self.spacing) != ndim or self.steps.max() > 1000):
            lengths = f"{ndim} lengths in one unit, within a factor of 1000"
            raise refusal("spacing", self.spacing, lengths)

    @property
    def steps(self) -> np.ndarray:
        """The spacing along the spatial axes, in units of the finest."""
        spacing = np.array(self.spacing or [1] * self.spatial_ndim, float)
        return spacing / spacing.min()


@dataclass(frozen=True)
class Camera(Section):
    """How light became numbers."""

    dark_level: float | Sequence[float] | str = setting(
        0,
        number(-1e300, 1e300, several=True, word="auto"),
        "Camera offset",
        "The value of a pixel with no light: one number, or one for each channel.\n"
        "With auto, it is found from the noise and from the image.",
        empty="auto",
        flag="{auto,N[,N...]}",
    )
    no_data: float | None = setting(
        None,
        number(-1e300, 1e300),
        "Value of no data",
        "Pixels of this value are ignored, and stay as they are. So are those of a\n"
        "black canvas, and those that are saturated or not finite.",
        empty="none",
        flag="VALUE",
    )

    @property
    def assumes_no_offset(self) -> bool:
        """Whether the offset is 0 without having been looked for."""
        return self.dark_level != "auto" and not np.any(self.dark_level)


@dataclass(frozen=True)
class TimeSteps(Section):
    """How the equation is followed in time, and how far."""

    integrator: str = setting(
        "krylov",
        one_of({"krylov": "Fast (Krylov)", "leja": "Exact (Leja)"}),
        "Time stepping",
        "Krylov's steps are within 1e-3 of the image's range, at any time. Leja's,\n"
        "the paper's, are within 1e-6, and cost in proportion to the time.",
    )
    tau: float | Sequence[float] | None = setting(
        None,
        number(*_TIME, several=True),
        "Time step",
        "τ: the paper's time step, or several in turn.",
        empty="growing",
    )
    final_time: float | None = setting(
        None,
        number(*_TIME),
        "Final time",
        "T: by default 1e5 for one τ, the sum of several, and else the steady state.",
        empty="steady state",
    )
    stop_tolerance: float | None = setting(
        None,
        number(1e-15, 1),
        "Stop at a change of",
        "Stop once two steps differ by no more than this share of the brightest value.",
        empty="never",
    )

    @property
    def ends_at_steady_state(self) -> bool:
        """Whether the last frame is the steady state, and not a finite time."""
        return self.tau is None and self.final_time is None
