"""Every choice that shapes a result: its checks, the presets, and its JSON form."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from importlib.metadata import version
from numbers import Integral, Real
from typing import Any

import numpy as np

PACKAGE = "napari-aniso-osmosis"
FORMAT_VERSION = 1

METHODS = ("structure_tensor", "plain_structure_tensor", "tensor_voting")
MASK_KINDS = ("auto", "boundary", "regions")
INTEGRATORS = ("krylov", "leja")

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


@dataclass(frozen=True)
class Settings:
    """The keywords of `remove_shadow` and `evolve`, checked.

    The preset fills in the fields of its own that are None. Two fields come from
    the widget alone: `plane` is the only plane of a stack to correct, and `strokes`
    holds vectors, each a start and a projection over the stack and spatial axes.
    """

    preset: str = "default"
    method: str | None = None
    epsilon: float | str | None = None
    coupling: float | None = None
    robust: bool | None = None
    reference: str | Sequence[int] | None = None
    sigma: float = 0.5
    rho: float | None = None
    scales: Sequence[float] = (5.0, 10.0, 15.0)
    keep_texture: bool = False
    dark_level: float | Sequence[float] = 0.0
    mask_kind: str = "auto"
    width: float | None = None
    channel_axis: int | None = None
    alpha: bool | None = None
    spatial_ndim: int = 2
    spatial_axes: Sequence[int] | None = None
    spacing: Sequence[float] | None = None
    integrator: str = "krylov"
    tau: float | Sequence[float] | None = None
    final_time: float | None = None
    stop_tolerance: float | None = None
    plane: Sequence[int] | None = None
    strokes: Sequence[Sequence[Sequence[float]]] | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _plain(getattr(self, field.name)))
        _choice("preset", self.preset, tuple(PRESETS))
        for name, value in PRESETS[self.preset].items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)
        self._check_model()
        self._check_axes()
        self._check_time()

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> "Settings":
        """Build settings from those of a call's arguments that are settings."""
        return cls(
            **{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments}
        )

    def updated(self, **changes: Any) -> "Settings":
        """Return a changed copy. A new preset fills in its own fields again."""
        cleared = dict.fromkeys(PRESETS["default"]) if "preset" in changes else {}
        return replace(self, **{**cleared, **changes})

    @property
    def steps(self) -> np.ndarray:
        """The spacing along the spatial axes, in units of the finest."""
        spacing = np.array(self.spacing or [1] * self.spatial_ndim, float)
        return spacing / spacing.min()

    @property
    def ends_at_steady_state(self) -> bool:
        """Whether the last frame is the steady state, and not a finite time."""
        return self.tau is None and self.final_time is None

    def to_json(self) -> str:
        """Return the settings with the versions of the format and the package."""
        return json.dumps(
            {
                "format": PACKAGE,
                "format_version": FORMAT_VERSION,
                "package_version": version(PACKAGE),
                "settings": asdict(self),
            }
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> "Settings":
        """Read what `to_json` wrote. Bytes may be UTF-8, UTF-16 or UTF-32."""
        try:
            record = json.loads(text, object_pairs_hook=_without_repeats)
        except ValueError as error:
            raise ValueError(
                f"The settings are not valid JSON ({error}). Mend them, or save them "
                "again from the widget."
            ) from None
        if not (
            isinstance(record, dict)
            and record.get("format") == PACKAGE
            and isinstance(record.get("settings"), dict)
        ):
            raise ValueError(
                f'The settings need the keys "format": "{PACKAGE}", "format_version" '
                'and "settings". Save them from the widget, or use a result file.'
            )
        _number("format_version", record.get("format_version"), 1, 1e6)
        if record["format_version"] != FORMAT_VERSION:
            raise ValueError(
                f"The settings have format_version {record.get('format_version')!r}, "
                f"and this release reads {FORMAT_VERSION}. Upgrade {PACKAGE}."
            )
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(record["settings"]) - set(known)):
            raise ValueError(
                f"Unknown settings {unknown}. The known ones are {', '.join(known)}."
            )
        return cls(**record["settings"])

    def _check_model(self) -> None:
        _choice("method", self.method, METHODS)
        _choice("mask_kind", self.mask_kind, MASK_KINDS)
        _choice("keep_texture", self.keep_texture, (True, False))
        _choice("robust", self.robust, (True, False))
        if self.epsilon != "coherence":
            _number("epsilon", self.epsilon, 1e-6, 1, " or 'coherence'")
        _number("coupling", self.coupling, 1e-6, 1)
        _number("sigma", self.sigma, 0, 100)
        _numbers("scales", self.scales, 0.5, 200)
        _numbers("dark_level", self.dark_level, -1e300, 1e300)
        if not isinstance(self.scales, tuple):
            object.__setattr__(self, "scales", (self.scales,))
        if self.rho is not None:
            _number("rho", self.rho, 0.1, 200)
        if self.width is not None:
            _number("width", self.width, 1, 200)

    def _check_axes(self) -> None:
        _choice("spatial_ndim", self.spatial_ndim, (2, 3))
        _choice("alpha", self.alpha, (None, True, False))
        ndim = int(self.spatial_ndim)
        object.__setattr__(self, "spatial_ndim", ndim)
        if self.reference not in ("largest", "mean") and not _whole(
            self.reference, ndim
        ):
            raise ValueError(
                f"reference must be 'largest', 'mean' or the {ndim} whole coordinates "
                f"of a pixel, not {self.reference!r}."
            )
        if self.channel_axis is not None and not _whole((self.channel_axis,), 1):
            raise ValueError(
                f"channel_axis must be an axis, not {self.channel_axis!r}."
            )
        if self.spatial_axes is not None and not _whole(self.spatial_axes, ndim):
            raise ValueError(
                f"spatial_axes must be {ndim} axes, not {self.spatial_axes!r}."
            )
        if self.plane is not None and not _whole(self.plane, np.size(self.plane)):
            raise ValueError(f"plane must be a list of indices, not {self.plane!r}.")
        if self.spacing is not None:
            _numbers("spacing", self.spacing, 1e-30, 1e30)
            if np.size(self.spacing) != ndim or self.steps.max() > 1000:
                raise ValueError(
                    f"spacing must be {ndim} lengths in one unit, within a factor of "
                    f"1000 of each other, not {self.spacing!r}."
                )
        if self.strokes not in (None, ()) and not _vectors(self.strokes):
            raise ValueError(
                "strokes must be a list of [start, projection] pairs of coordinates."
            )
        if ndim == 3 and self.method == "tensor_voting":
            raise ValueError(
                "Tensor voting is defined in 2-D only. For a volume, use the default "
                "preset or method='structure_tensor'."
            )

    def _check_time(self) -> None:
        _choice("integrator", self.integrator, INTEGRATORS)
        if self.tau is not None:
            _numbers("tau", self.tau, 1e-12, 1e15)
        if self.final_time is not None:
            _number("final_time", self.final_time, 1e-12, 1e15)
        if self.stop_tolerance is not None:
            _number("stop_tolerance", self.stop_tolerance, 1e-15, 1)


def _plain(value: Any) -> Any:
    """Turn arrays and lists into tuples, and NumPy's numbers into Python's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise ValueError(f"{sorted(repeated)} given twice")
    return dict(pairs)


def _choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
        )


def _number(name: str, value: Any, low: float, high: float, other: str = "") -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not low <= float(value) <= high
    ):
        span = (
            "a finite number" if high > 1e100 else f"a number from {low:g} to {high:g}"
        )
        raise ValueError(f"{name} must be {span}{other}, not {value!r}.")


def _numbers(name: str, values: Any, low: float, high: float) -> None:
    for value in values if isinstance(values, tuple) and values else (values,):
        _number(name, value, low, high)


def _whole(values: Any, count: int) -> bool:
    return (
        isinstance(values, tuple)
        and len(values) == count
        and all(isinstance(v, Integral) and not isinstance(v, bool) for v in values)
    )


def _vectors(values: Any) -> bool:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        return False
    return array.shape[1:-1] == (2,) and bool(np.isfinite(array).all())
