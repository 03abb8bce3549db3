"""The keywords that the public calls share, for editors and type checkers.

A call takes those of the class that it unpacks. Their defaults, checks and help are
declared in `settings`.
"""

from collections.abc import Sequence
from typing import Literal, TypedDict

DarkLevel = float | Sequence[float] | Literal["auto"] | None


class OffsetOptions(TypedDict, total=False):
    """The camera's offset."""

    dark_level: DarkLevel


class PlaneOptions(TypedDict, total=False):
    """Which axes form a plane, and which of its pixels are data."""

    channel_axis: int | None
    alpha: bool | None
    spatial_axes: Sequence[int] | None
    no_data: float | None


class ImageOptions(PlaneOptions, OffsetOptions, total=False):
    """What every correction takes."""


class FlatOptions(ImageOptions, total=False):
    """For a flat field."""

    dust: Literal["auto", "always", "never"]


class StackOptions(ImageOptions, total=False):
    """For a stack that fades."""

    spatial_ndim: int


class StripeOptions(ImageOptions, total=False):
    """For stripes."""

    spacing: Sequence[float] | None


class OutlineOptions(OffsetOptions, total=False):
    """For the boundary of filled regions."""

    width: float | None
    channel_axis: int | None
    spatial_ndim: int
    spatial_axes: Sequence[int] | None


class DirectionOptions(TypedDict, total=False):
    """How the direction of the structures is estimated."""

    spatial_ndim: int
    spacing: Sequence[float] | None
    method: str | None
    sigma: float
    rho: float | None
    scales: Sequence[float]


class OrientationOptions(ImageOptions, DirectionOptions, total=False):
    """For the direction of the structures alone."""


class ModelOptions(DirectionOptions, total=False):
    """The equation's parameters."""

    preset: Literal["default", "paper", "isotropic"]
    epsilon: float | str | None
    coupling: float | None


class OperatorOptions(ModelOptions, OffsetOptions, total=False):
    """For the equation's matrix."""

    robust: bool | None


class _MaskOptions(TypedDict, total=False):
    mask_kind: Literal["auto", "boundary", "regions", "soft", "soft_edge"]
    snap: bool
    keep_texture: bool
    tone: Literal["linear", "fitted"]
    same_in: Literal["none", "channels", "planes", "both"]
    fixed_shadow: bool
    width: float | None
    reference: Literal["largest", "mean"] | Sequence[int] | None


class ShadowOptions(OperatorOptions, PlaneOptions, _MaskOptions, total=False):
    """For a shadow that the user marks."""


class EvolveOptions(ShadowOptions, total=False):
    """For its time steps too."""

    integrator: Literal["krylov", "leja"]
    tau: float | Sequence[float] | None
    final_time: float | None
    stop_tolerance: float | None
