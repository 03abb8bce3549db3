"""What one press of Run has done to all of its images, and the words for that."""

from napari.layers import Image

from napari_aniso_osmosis.core.report import Report

from ..layers.request import Request
from ..layers.updates import Update
from .setting_controls import Labels

_FOR_OTHER_PLANES = {
    "plane": ', as "Planes" is "This plane".',
    "all": ', as the others have no paint. Paint on them too, or set "Planes" to '
    '"All, with this plane\'s paint".',
}


class Outcome:
    """Each request with its report, once it is finished.

    Attributes
    ----------
    notes : list of str
        What to tell the user besides the reports and the requests' own notes.
    """

    def __init__(self, terms: Labels) -> None:
        self._terms = terms
        self.parts: list[tuple[Request, Report]] = []
        self.notes: list[str] = []
        self.changed = False
        self._some_planes: list[str] = []
        self._lacks_paint = False

    def add(self, request: Request, last: Update) -> None:
        """Take in the last update of a request."""
        assert last.report is not None
        self.parts.append((request, last.report))
        self.changed |= bool(last.pictures)
        if last.some_planes:
            scope = "plane" if request.settings.axes.plane else "all"
            self._some_planes.append(last.some_planes + _FOR_OTHER_PLANES[scope])
            self._lacks_paint |= scope == "all"

    @property
    def images(self) -> list[Image]:
        """All that were corrected."""
        return [image for request, _ in self.parts for image in request.images]

    @property
    def report(self) -> Report:
        """Each finding once, and all gains."""
        findings = Report.joined(
            Report(report.findings) for _, report in self.parts
        ).findings
        return Report(
            findings, [gain for _, report in self.parts for gain in report.gains]
        )

    @property
    def needs_attention(self) -> bool:
        """Whether the user may well have meant something else."""
        return self._lacks_paint or bool(self.report.warnings)

    def text(self) -> str:
        """Return the status line."""
        report, count = self.report, len(self.images)
        relit = [gain for gain in report.gains if not (gain.kept or gain.whole_plane)]
        gains = {str(gain) for gain in relit}
        single = (
            len(gains) == len({gain.point for gain in relit}) == 1 and not relit[0].tile
        )
        texts = [
            f"Corrected {count} layers." * (count > 1 and self.changed),
            *self._some_planes,
            *(f"Gain {gain}." for gain in gains if single),
            report.summary(self._terms),
            *self._channel_names(),
            *(note for request, _ in self.parts for note in request.notes),
            *self.notes,
        ]
        return " ".join(dict.fromkeys(filter(None, texts)))

    def _channel_names(self) -> list[str]:
        """Say which layer has which number, if a message calls any by that."""
        request = self.parts[0][0]
        if len(request.images) == 1 or "channel " not in self.report.summary(
            self._terms
        ):
            return []
        names = (f'{at} is "{image.name}"' for at, image in enumerate(request.images))
        return [f"Channel {', '.join(names)}."]
