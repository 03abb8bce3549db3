"""Read names by a pattern that the user gives, such as "{well}_s{site}_w{channel}"."""

import re
from collections.abc import Sequence

from .words import ROLES

_ALSO = {"plate": "acquisition", "row": "well", "column": "well", "col": "well"}
_ALSO |= {
    "field": "site",
    "position": "site",
    "t": "time",
    "z": "depth",
    "c": "channel",
}
_EXAMPLE = '"{well}_s{site}_w{channel}"'


def places_by_pattern(
    pattern: str, paths: Sequence[str], names: Sequence[str]
) -> list[dict[str, str] | None]:
    """Return the fields of each path, by role, or None where it does not match.

    `names` are the paths without their endings. The pattern may leave out the ending,
    the folders, and the start of a name up to a mark. A * stands for any text.
    """
    body, roles = _translated(pattern)
    tried = [
        re.compile(f"{start}{body}", re.I | re.S)
        for start in ("(?:.*/)?", r"(?:.*[\W_])")
    ]
    places: list[dict[str, str] | None] = []
    for path, name in zip(paths, names, strict=True):
        matches = (it.fullmatch(text) for it in tried for text in (name, path))
        place: dict[str, str] = {}
        if match := next(filter(None, matches), None):
            for role, text in zip(roles, match.groups(), strict=True):
                if text != place.get(role):
                    place[role] = place.get(role, "") + text
        places.append(place if match else None)
    if paths and all(place is None for place in places):
        raise ValueError(
            f'The pattern "{pattern}" matches no name, such as {paths[0]}. Write the '
            f"name with its fields in braces, as in {_EXAMPLE}, and * for any text."
        )
    return places


def _translated(pattern: str) -> tuple[str, list[str]]:
    """Return a pattern as a regular expression, and the role of each of its groups."""
    parts = re.split(r"(\{[^{}]*\}|\*)", pattern.replace("\\", "/"))
    body, roles = "", []
    for at, part in enumerate(parts):
        if part in ("*", "{}"):
            body += "[^/]*?"
        elif at % 2:
            name = part[1:-1].strip().lower()
            if (role := _ALSO.get(name, name)) not in ROLES:
                raise ValueError(
                    f"The pattern has the field {part}, which is none of "
                    f"{', '.join(ROLES)}. Use one of those, or * for any text."
                )
            # With nothing after it, a field ends where letters and digits meet.
            is_tight = not parts[at + 1] and at + 2 < len(parts)
            tight = r"([^\W\d_]+)" if name == "row" else r"([^\W\d_]*\d+|[^\W\d_]+)"
            body += tight if is_tight else "([^/]+?)"
            roles.append(role)
        elif "{" in part or "}" in part:
            raise ValueError(
                f'The pattern "{pattern}" has a lone brace. Write it as {_EXAMPLE}.'
            )
        else:
            body += re.escape(part)
    return body, roles
