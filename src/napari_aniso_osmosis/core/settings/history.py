"""The record of corrections that were made one after another.

A step may list what it `uses` besides its settings: a "mask", a "field" or a "guide".
Each is the path of a file, from the record's own folder, or null if it was not saved.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

_EARLIER = "earlier_steps"
USES = "uses"
POSITIONS = "positions"
"""What a step uses that levels tiles where their layers lie. No file holds them."""


def after(
    earlier: str | None, settings: str, uses: Mapping[str, str | None] | None = None
) -> str:
    """Return a step's JSON, with the record of the image that it was applied to."""
    step = json.loads(settings) | ({USES: dict(uses)} if uses else {})
    return record_of([*steps_of(earlier), step])


def steps_of(record: str | bytes | None) -> list[dict[str, Any]]:
    """Return each step's stored settings, first to last, or none for other text."""
    try:
        last = json.loads(record or "")
        return [*map(dict, last.pop(_EARLIER, ())), last]
    except (AttributeError, TypeError, ValueError):
        return []


def record_of(steps: Sequence[dict[str, Any]]) -> str:
    """Undo `steps_of`."""
    *earlier, last = steps
    return json.dumps(last | {_EARLIER: earlier} if earlier else last)


def corrections_of(record: str | None) -> list[str]:
    """Return each step's kind. The first format knew only shadows."""
    return [step.get("correction", "shadow") for step in steps_of(record)]
