"""What a run did, in terms that a user can check."""

import inspect
import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import OsmosisWarning

Point = tuple[int, ...]

_LISTED, _MESSAGES = 8, 3  # in a summary


@dataclass(frozen=True)
class RegionGain:
    """The factor by which a region was relit, averaged over its rim and channels."""

    point: Point  # a pixel well inside
    pixels: int
    gain: float
    kept: bool


@dataclass
class Report:
    """Notes say what was repaired, and warnings what the user should look at."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    regions: list[RegionGain] = field(default_factory=list)  # the largest few
    relit_count: int = 0
    better_reference: Point | None = None  # a lit region that went dark
    needs_paint: bool = False  # whether a stroke is open or too thin

    @classmethod
    def joined(cls, reports: Iterable["Report"]) -> "Report":
        """Return one report for several windows, with each message once."""
        reports = list(reports)
        return cls(
            list(dict.fromkeys(note for each in reports for note in each.notes)),
            list(dict.fromkeys(text for each in reports for text in each.warnings)),
            sorted(
                (r for each in reports for r in each.regions), key=lambda r: -r.pixels
            ),
            sum(each.relit_count for each in reports),
            next(
                (each.better_reference for each in reports if each.better_reference),
                None,
            ),
            any(each.needs_paint for each in reports),
        )

    def gains(self) -> str:
        """Say which region was kept, and the gains of the largest others."""
        kept = [region for region in self.regions if region.kept][:1]
        relit = [region for region in self.regions if not region.kept][:_LISTED]
        parts = [f"Kept the region at {place(region.point)}." for region in kept]
        if relit:
            gains = ", ".join(f"{it.gain:.2f} at {place(it.point)}" for it in relit)
            more = self.relit_count - len(relit)
            parts.append(f"Gain {gains}{f' and {more} more' if more > 0 else ''}.")
        return " ".join(parts)

    def summary(self) -> str:
        """Return the gains and the messages, as one line."""
        parts = [self.gains()]
        for texts in (self.warnings, self.notes):
            parts += texts[:_MESSAGES]
            if len(texts) > _MESSAGES:
                parts.append(f"({len(texts) - _MESSAGES} more like these.)")
        return " ".join(parts).strip()

    def announce(self) -> None:
        """Log the notes, and issue the warnings at the caller's line."""
        for note in filter(None, [*self.notes, self.gains()]):
            logging.getLogger("napari_aniso_osmosis").info(note)
        package, level = str(Path(__file__).parents[1]), 1
        frame = inspect.currentframe()
        while frame is not None and frame.f_code.co_filename.startswith(package):
            frame, level = frame.f_back, level + 1
        for text in self.warnings:
            warnings.warn(text, OsmosisWarning, stacklevel=level)


def place(point: Point | np.ndarray) -> str:
    """Write a pixel's coordinates, in array order."""
    return f"({', '.join(str(int(at)) for at in point)})"
