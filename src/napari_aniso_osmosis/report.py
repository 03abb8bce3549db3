"""What a run did, in terms that a user can check."""

import inspect
import logging
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from .errors import Message, OsmosisWarning, Terms, coordinates

Point = tuple[int, ...]

LISTED, _MESSAGES = 8, 3  # regions and messages in a summary: more would flood it


@dataclass(frozen=True)
class RegionGain:
    """The factor by which a region was relit, averaged over its rim and channels."""

    point: Point  # a pixel well inside
    pixels: int
    gain: float
    kept: bool


@dataclass
class Report:
    """The gains and the findings: warnings, and notes of what was repaired."""

    findings: list[Message] = field(default_factory=list)
    regions: list[RegionGain] = field(default_factory=list)  # the largest few
    relit_count: int = 0

    @classmethod
    def joined(cls, reports: Iterable["Report"]) -> "Report":
        """Return one report for several windows, with each message once."""
        reports = list(reports)
        regions = [region for each in reports for region in each.regions]
        return cls(
            list({str(it): it for each in reports for it in each.findings}.values()),
            sorted(regions, key=lambda region: -region.pixels),
            sum(each.relit_count for each in reports),
        )

    @property
    def warnings(self) -> list[OsmosisWarning]:
        """What the user should look at."""
        return [it for it in self.findings if isinstance(it, OsmosisWarning)]

    @property
    def notes(self) -> list[Message]:
        """What needs nothing of the user."""
        return [it for it in self.findings if not isinstance(it, OsmosisWarning)]

    def gains(self) -> str:
        """Say which region was kept, and the gains of the largest others."""
        kept = [region for region in self.regions if region.kept][:1]
        relit = [region for region in self.regions if not region.kept][:LISTED]
        parts = [f"Kept the region at {coordinates(it.point)}." for it in kept]
        if relit:
            gains = (f"{it.gain:.2f} at {coordinates(it.point)}" for it in relit)
            more = self.relit_count - len(relit)
            rest = f" and {more} more" if more > 0 else ""
            parts.append(f"Gain {', '.join(gains)}{rest}.")
        return " ".join(parts)

    def summary(self, terms: Terms) -> str:
        """Return the gains and the findings, as one line."""
        parts = [self.gains()]
        for findings in (self.warnings, self.notes):
            parts += [finding.worded(terms) for finding in findings[:_MESSAGES]]
            if len(findings) > _MESSAGES:
                parts.append(f"({len(findings) - _MESSAGES} more like these.)")
        return " ".join(parts).strip()

    def announce(self) -> None:
        """Log the notes, and issue the warnings at the caller's line."""
        for note in filter(None, [*map(str, self.notes), self.gains()]):
            logging.getLogger("napari_aniso_osmosis").info(note)
        package, level = str(Path(__file__).parent), 1
        frame = inspect.currentframe()
        while frame is not None and frame.f_code.co_filename.startswith(package):
            frame, level = frame.f_back, level + 1
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=level)
