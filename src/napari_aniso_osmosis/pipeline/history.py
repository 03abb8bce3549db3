"""Stored settings, and the record of corrections that were made one after another.

A step may list what it `uses` besides its settings: a "mask", a "field" or a "guide".
Each is the path of a file, from the record's own folder, or null if it was not saved.
It may also list the camera's "offsets", for the steps that follow: for each channel,
the level with its 95% interval, or null where none was seen.
"""

import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.settings import PACKAGE, Settings
from napari_aniso_osmosis.core.settings.section import number, refusal
from napari_aniso_osmosis.corrections import CORRECTIONS, correction_of

FORMAT_VERSION = 3
USES = "uses"
FINGERPRINT = "field_fingerprint"
"""The key of a few numbers that tell a step's stored field from any other."""
POSITIONS = "positions"
"""What a step uses that levels tiles where their layers lie. No file holds them."""
STITCHED = "stitched"
"""The key of a step that joined tiles, with what the user said of their positions."""
_EARLIER, _OFFSETS = "earlier_steps", "offsets"
_FIRST_KIND = next(iter(CORRECTIONS))  # Format 1 knew no other, and names none.


def to_json(settings: Settings[Any]) -> str:
    """Return the settings as they are stored."""
    return json.dumps(
        {
            "format": PACKAGE,
            "format_version": FORMAT_VERSION,
            "correction": correction_of(settings).name,
            "package_version": version(PACKAGE),
            "settings": settings.values(),
        }
    )


def from_json(text: str | bytes) -> Settings[Any]:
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
    if not number(1, 1e6).accepts(found := record.get("format_version", "none")):
        raise refusal("format_version", found, "a number from 1 up")
    if found not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"The settings have format_version {found!r}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade {PACKAGE}."
        )
    if (name := record.get("correction", _FIRST_KIND)) not in tuple(CORRECTIONS):
        raise refusal("correction", name, " or ".join(map(repr, CORRECTIONS)))
    correction = CORRECTIONS[name]
    implied = correction.implied_by_format.get(found, {})
    return Settings.of(correction.settings, **{**implied, **record["settings"]})


def after(
    earlier: str | None,
    settings: Settings[Any],
    uses: Mapping[str, str | None] | None = None,
    offsets: Sequence[Offset | None] = (),
) -> str:
    """Return a step's JSON, with the record of the image that it was applied to."""
    step = json.loads(to_json(settings)) | ({USES: dict(uses)} if uses else {})
    step |= {_OFFSETS: offsets} if any(offsets) else {}
    return record_of([*steps_of(earlier), step])


def with_fingerprint(record: str, numbers: Sequence[float]) -> str:
    """Return a record whose last step knows its stored field by some numbers."""
    return json.dumps(json.loads(record) | {FINGERPRINT: list(numbers)})


def as_stitched(record: str, placement: Mapping[str, Any]) -> str:
    """Return a record whose last step also joined the tiles that it levelled."""
    return json.dumps(json.loads(record) | {STITCHED: placement})


def known_offsets(record: str | None, stated: float | None) -> list[Offset | None]:
    """Return an image's offsets: its last step's, or else the one that its file states.

    A single one serves all channels.
    """
    return offsets_of(record) or [None if stated is None else Offset(*[stated] * 3)]


def offsets_of(record: str | None) -> list[Offset | None]:
    """Return the camera's offsets that a record's last step used, if it lists them."""
    try:
        listed = steps_of(record)[-1][_OFFSETS]
        offsets = [Offset(*map(float, own)) if own else None for own in listed]
    except (IndexError, KeyError, TypeError, ValueError):
        return []
    return [own if own and np.isfinite(own).all() else None for own in offsets]


def with_channels(records: Sequence[str | None], axis: int) -> str | None:
    """Join the records of single channels into that of an image with all.

    Its channels lie along `axis`, before the last two axes.
    """
    steps = steps_of(records[0])
    for step in steps:
        step.pop(_OFFSETS, None)
        settings = step["settings"]
        settings["channel_axis"] = axis
        if spatial := settings.get("spatial_axes"):
            settings["spatial_axes"] = [own - (own < -2) for own in spatial]
    offsets = [next(iter(offsets_of(channel)), None) for channel in records]
    if steps and any(offsets):
        steps[-1][_OFFSETS] = offsets
    return record_of(steps) if steps else None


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
    """Return each step's kind."""
    return [step.get("correction", _FIRST_KIND) for step in steps_of(record)]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise ValueError(f"{sorted(repeated)} given twice")
    return dict(pairs)
