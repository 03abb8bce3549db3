"""Say what was understood of a folder, in one line."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from .contents import Contents
from .grid import Grid

_NOUNS = {"time": "time point", "depth": "depth"}
_NAMED = 3  # files of a kind that are named, and not only counted
_LISTED = 8  # channels or acquisitions


def described(contents: Contents, labels: Mapping[str, Sequence[str]] = {}) -> str:
    """Return a line such as "3 channels (DAPI, GFP, Cy5); left out 48 thumbnails".

    `labels` are those along each axis, if they are known better than from the headers.
    """
    parts = []
    for role, own in (labels or Grid(contents).labels).items():
        if len(own) > 1 or (role == "channel" and any(own)):
            text = counted(len(own), _NOUNS.get(role, role))
            if role in ("channel", "acquisition") and len(own) <= _LISTED and any(own):
                text += f" ({', '.join(own)})"
            parts.append(text)
    frames = [it for it in contents.members if not it.is_odd]
    clauses = [" \N{MULTIPLICATION SIGN} ".join(parts) or counted(len(frames), "image")]
    kinds = [_files(paths, kind) for kind, paths in contents.left_out.items()]
    if kinds:
        clauses.append(f"left out {', '.join(kinds)}")
    if odd := [member.path for member in contents.members if member.is_odd]:
        clauses.append(f"kept apart {_files(odd, 'image')} unlike the others")
    return "; ".join(clauses)


def doubted(contents: Contents, option: str) -> str:
    """Return what is in doubt, and how an `option` of a way in overrules it."""
    if not contents.doubts:
        return ""
    return " ".join(
        [
            *contents.doubts,
            f'If that is wrong, give {option}, such as "{{site}}_{{channel}}" for '
            '"cell1_dapi.tif". With "*", the names keep nothing apart.',
        ]
    )


def counted(count: int, noun: str) -> str:
    """Return "1 well" or "1,536 wells"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _files(paths: Sequence[Path], kind: str) -> str:
    names = f" ({', '.join(path.name for path in paths)})" * (len(paths) <= _NAMED)
    return counted(len(paths), kind) + names
