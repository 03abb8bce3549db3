"""Tell each kind of finding once for a stack, with the planes that it is about."""

from collections.abc import Iterable, Sequence

from napari_aniso_osmosis.core.errors import Message, OsmosisWarning, coordinates
from napari_aniso_osmosis.core.image.layout import Plane

_LISTED = 5  # planes, or runs of planes, that are named


def once_for_planes(found: Iterable[tuple[Plane, list[Message]]]) -> list[Message]:
    """Return each kind's findings in the first plane that has any.

    A warning also names all planes that have one of its kind.
    """
    kinds: dict[object, dict[Plane, dict[str, Message]]] = {}
    for plane, findings in sorted(found, key=lambda pair: pair[0]):
        for finding in findings:
            own = kinds.setdefault((type(finding), finding.text), {})
            own.setdefault(plane, {})["" if finding.once else str(finding)] = finding
    messages = []
    for by_plane in kinds.values():
        planes = list(by_plane)
        for finding in by_plane[planes[0]].values():
            if isinstance(finding, OsmosisWarning):
                text, facts = finding.text + " {on_planes}", finding.facts
                finding = type(finding)(text, **facts, on_planes=_about(planes))
            messages.append(finding)
    return messages


def _about(planes: Sequence[Plane]) -> str:
    first, *others = planes
    also = f", and likewise in {_named(others)}" if others else ""
    return f"That is in {_named([first])}{also}."


def _named(planes: Sequence[Plane]) -> str:
    """Name planes, such as "planes 2 to 5, 9"."""
    runs: list[list[Plane]] = []
    for plane in planes:
        if runs and runs[-1][-1] == (*plane[:-1], plane[-1] - 1):
            runs[-1].append(plane)
        else:
            runs.append([plane])
    names = [" to ".join(dict.fromkeys(map(_index, (run[0], run[-1])))) for run in runs]
    rest = sum(map(len, runs[_LISTED:]))
    listed = ", ".join(names[:_LISTED]) + f" and {rest} more" * bool(rest)
    return f"plane{'s' * (len(planes) > 1)} {listed}"


def _index(plane: Plane) -> str:
    return coordinates(plane) if len(plane) > 1 else str(plane[0])
