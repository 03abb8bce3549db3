"""What a run did, in terms that a user can check."""

import inspect
import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .errors import Message, OsmosisWarning, Terms

Point = tuple[int, ...]

_LISTED, _MESSAGES = 8, 3  # gains and findings in a summary: more would flood it
_COLUMNS = {
    "plane": int, "channel": int, "gain": float, "gain_low": float, "gain_high": float,
    "kept": bool, "pixels": int, "dark_level": float, "point": int,
}  # fmt: skip


class Gain(NamedTuple):
    """The factor that was applied to a region in one channel, with a 95% interval."""

    plane: Point
    channel: int
    point: Point  # a pixel well inside
    pixels: int  # that have data
    kept: bool
    gain: float
    gain_low: float
    gain_high: float
    dark_level: float
    plane_pixels: int = 0  # if the region goes on, and holds all beyond its window
    tile: int = 0  # its label, if it is a mosaic's
    whole_plane: bool = False  # whether the region is all of its plane

    def __str__(self) -> str:
        return f"{self.gain:.2f} ({self.gain_low:.2f} to {self.gain_high:.2f})"


class FoundOffset(Message):
    """The camera's offset was left to the run."""

    text = "Camera offset found: {levels}."


@dataclass
class Report:
    """The gains and the findings: warnings, and notes of what was repaired."""

    findings: list[Message] = field(default_factory=list)
    gains: list[Gain] = field(default_factory=list)

    @classmethod
    def joined(cls, reports: Iterable["Report"]) -> "Report":
        """Return one report for several windows, with each message and region once."""
        findings: dict[object, Message] = {}
        gains: dict[object, Gain] = {}
        for report in reports:
            for finding in report.findings:
                findings.setdefault(
                    type(finding) if finding.once else str(finding), finding
                )
            for gain in report.gains:
                key = (
                    gain.plane,
                    gain.channel,
                    None if gain.plane_pixels else gain.point,
                )
                if seen := gains.get(key):  # This window was beyond the others.
                    more = gain.pixels - gain.plane_pixels
                    gain = seen._replace(pixels=seen.pixels + more)
                gains[key] = gain
        rows = sorted(
            gains.values(),
            key=lambda gain: (
                gain.plane,
                gain.channel,
                not gain.kept,
                gain.tile,
                -gain.pixels,
            ),
        )
        return cls(list(findings.values()), rows)

    @property
    def warnings(self) -> list[OsmosisWarning]:
        """What the user should look at."""
        return [
            finding for finding in self.findings if isinstance(finding, OsmosisWarning)
        ]

    @property
    def notes(self) -> list[Message]:
        """What needs nothing of the user."""
        return [
            finding
            for finding in self.findings
            if not isinstance(finding, OsmosisWarning)
        ]

    def table(self, stack_ndim: int, spatial_ndim: int) -> dict[str, np.ndarray]:
        """Return the gains as columns. A region has one number in all its channels."""
        numbers: dict[Point, dict[Point, int]] = {}
        for gain in self.gains:
            known = numbers.setdefault(gain.plane, {})
            known.setdefault(gain.point, gain.tile or len(known) + 1)
        columns = {
            "region": np.array(
                [numbers[row.plane][row.point] for row in self.gains], int
            )
        }
        for name, kind in _COLUMNS.items():
            values: np.ndarray = np.array(
                [getattr(row, name) for row in self.gains], kind
            )
            if name in ("plane", "point"):
                count = stack_ndim if name == "plane" else spatial_ndim
                along = values.reshape(len(values), count).T
                columns |= {
                    f"{name}-{axis}": coordinate
                    for axis, coordinate in enumerate(along)
                }
            else:
                columns[name] = values
        return columns

    def listed(self) -> str:
        """Say the first plane's largest gains, as one line."""
        rows = [gain for gain in self.gains if gain.plane == self.gains[0].plane]
        rows = [row for row in rows if not row.whole_plane]
        several = len({row.channel for row in rows}) > 1
        relit = sorted(
            (row for row in rows if not row.kept), key=lambda gain: -gain.pixels
        )
        texts = [
            f"{gain} at {gain.point}{f' in channel {gain.channel}' * several}"
            for gain in relit[:_LISTED]
        ]
        more = f" and {len(relit) - _LISTED} more" * (len(relit) > _LISTED)
        kept = [f"Kept the region at {row.point}." for row in rows if row.kept][:1]
        return " ".join(kept + [f"Gain {', '.join(texts)}{more}."] * bool(relit))

    def summary(self, terms: Terms, most: int | None = _MESSAGES) -> str:
        """Return the findings as one line, with so many warnings and notes at most."""
        parts = []
        for findings in (self.warnings, self.notes):
            parts += [finding.worded(terms) for finding in findings[:most]]
            if most and len(findings) > most:
                parts.append(f"({len(findings) - most} more like these.)")
        return " ".join(parts)

    def announce(self) -> None:
        """Log the notes and the gains, and issue the warnings at the caller's line."""
        for note in filter(None, [*map(str, self.notes), self.listed()]):
            logging.getLogger("napari_aniso_osmosis").info(note)
        package, level = str(Path(__file__).parents[1]), 1
        frame = inspect.currentframe()
        while frame is not None and frame.f_code.co_filename.startswith(package):
            frame, level = frame.f_back, level + 1
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=level)
