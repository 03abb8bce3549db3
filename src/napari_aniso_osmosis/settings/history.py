"""The record of corrections that were made one after another."""

import json
from typing import Any

_EARLIER = "earlier_steps"


def after(earlier: str | None, settings: str) -> str:
    """Return a step's JSON, with the record of the image that it was applied to."""
    steps = steps_of(earlier)
    return json.dumps(json.loads(settings) | {_EARLIER: steps}) if steps else settings


def steps_of(record: str | None) -> list[dict[str, Any]]:
    """Return each step's stored settings, first to last, or none for other text."""
    try:
        last = json.loads(record or "")
        return [*map(dict, last.pop(_EARLIER, ())), last]
    except (AttributeError, TypeError, ValueError):
        return []


def corrections_of(record: str | None) -> list[str]:
    """Return each step's kind. The first format knew only shadows."""
    return [step.get("correction", "shadow") for step in steps_of(record)]
