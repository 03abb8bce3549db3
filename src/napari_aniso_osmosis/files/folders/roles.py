"""Decide what each field of some names is: by its words, and else by the pixels."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .looks import Difference, Looks
from .names import Field, fields_of
from .words import in_order

_MOST_CHANNELS = 12  # that are found with no word for them
_LONGEST_TURN = 6  # of channels that follow each other under one running number
_ROWS, _COLUMNS = 8, 6  # of a table of frames: the power of the test against reading
_SURE, _POSSIBLE = 1e-4, 1e-2  # chances of a difference where there is none
_ENOUGH = 16  # views in a folder, for a flat field of its own that is hardly worse


class Channels(NamedTuple):
    """Each name's channel, or "" if there is one only. A `doubt` says what is open."""

    labels: list[str]
    doubt: str = ""


def channels_of(names: Sequence[str], plane_of: Callable[[int], Any]) -> Channels:
    """Tell the channels of images apart. `plane_of` gives a 2D plane of the i-th.

    In doubt, the labels keep apart what may differ.
    """
    fields = fields_of([name.replace("/", " ") for name in names])
    doubts = assign_roles(fields, Looks(plane_of))
    telling = [
        field
        for field in fields
        if field.role in ("channel", "acquisition") and len(field.counts) > 1
    ]
    return Channels(labels_of(telling, len(names)), " ".join(doubts))


def labels_of(fields: Sequence[Field], count: int) -> list[str]:
    """Join the values of some fields, but for those that add nothing to the others."""
    labels = [""] * count
    for field in sorted(fields, key=lambda field: field.is_number):
        joined = [f"{old} {field.label(at)}".strip() for at, old in enumerate(labels)]
        if len(set(joined)) > len(set(labels)) or not any(labels):
            labels = joined
    return labels


def assign_roles(
    fields: list[Field], looks: Looks, *, channels_known: bool = False
) -> list[str]:
    """Give the fields their roles, and return what is still in doubt.

    With `channels_known`, the metadata have told the channels apart. They must then be
    among the fields.
    """
    varying = [field for field in fields if len(field.counts) > 1]
    has_channel = channels_known or any(_is(field, "channel") for field in varying)
    open_ = [field for field in varying if not field.is_sure]
    for field in open_:
        if has_channel and field.role == "channel":
            field.role = ""
    for field in open_:
        if _may_be_series(field, varying) and looks.share_scene(
            _table(field, varying, [])
        ):
            field.role = "series"
    # A time or a depth under several names is one view, and no evidence of anything.
    found = {
        field: looks.difference(_table(field, varying, _within_views(varying)))
        for field in open_
        if _is_few(field) and not (has_channel and field.role not in ("", "series"))
    }
    doubts = []
    if not has_channel:
        doubts += _choose_channel(fields, found, looks)
    for field, difference in found.items():
        if not field.is_sure and field.role in ("", "site", "series"):
            doubts += _keep_apart_if_other_light(field, difference, varying)
    for field in open_:
        if field.role == "series":
            free = [
                it for it in ("time", "depth") if all(f.role != it for f in varying)
            ]
            field.role = free[0] if free and field.is_number else ""
    return doubts


def _is(field: Field, role: str) -> bool:
    return field.role == role and field.is_sure


def _is_few(field: Field) -> bool:
    """Whether a field has few values, and most of them in several names."""
    return len(field.counts) <= min(_MOST_CHANNELS, len(field.values) / 2)


def _may_be_series(field: Field, varying: list[Field]) -> bool:
    """Whether it is worth a look, which the sites of a plate's wells are not."""
    in_wells = any(_is(other, "well") for other in varying)
    return not field.role or (field.role == "site" and not in_wells)


def _within_views(fields: list[Field]) -> list[Field]:
    return [
        field
        for field in fields
        if field.role in ("time", "depth", "series") or _is(field, "channel")
    ]


def _choose_channel(
    fields: list[Field], found: dict[Field, Difference], looks: Looks
) -> list[str]:
    """Make the channel of the field by which the frames differ most surely."""

    def chance(field: Field) -> float:
        difference = found[field]
        is_series = field.role in ("time", "series") and field.is_number
        may_change = field.role in ("site", "time") or (
            is_series and difference.is_gradual
        )
        return difference.light if may_change else difference.chance

    guessed = [f for f in fields if f.role == "channel" and len(f.counts) > 1]
    best = min(found, key=chance, default=None)
    if guessed:  # Its letter stands, unless the pixels are clear and do not back it.
        backed = [f for f in guessed if f in found and chance(f) < _POSSIBLE]
        if backed or best is None or chance(best) > _SURE:
            best = min(backed or guessed, key=lambda field: len(field.counts))
            for field in guessed:
                field.role = ""
            if backed or len(best.counts) <= _MOST_CHANNELS:
                best.role, best.is_sure = "channel", True
            return []
        for field in guessed:
            field.role = ""
    if best is None or chance(best) > _POSSIBLE:
        return _channels_in_turn(fields, looks)
    is_clear = found[best].light < _SURE or (
        chance(best) < _SURE and best.role == "series"
    )
    best.role, best.is_sure = "channel", True
    if is_clear:
        return []
    return [
        f"The frames with {_listed(best)} in their names look different, so they are "
        "taken for channels, each with its own light."
    ]


def _channels_in_turn(fields: list[Field], looks: Looks) -> list[str]:
    """Find channels that were saved one after another, under one running number."""
    varying = [field for field in fields if len(field.counts) > 1]
    counters = [
        field
        for field in varying
        if field.is_number
        and len(field.counts) == len(field.values)
        and all(field.values)
    ]
    if not counters:
        return []
    numbers = np.array([int(value) for value in counters[-1].values], object)
    numbers -= numbers.min()
    chances = {}
    for turn in range(2, min(_LONGEST_TURN, len(numbers) // 3) + 1):
        channel = Field(
            [str(n % turn + 1) for n in numbers], "channel", True, "channel "
        )
        view = replace(counters[-1], values=[str(n // turn) for n in numbers], role="")
        table = _table(channel, [channel, view], [], from_start=True)
        chances[turn] = looks.difference(table).chance, channel, view
    # A turn of 4 shows at 2 as well, but less surely. One of 2 shows at 4 as surely.
    for turn, (chance, channel, view) in chances.items():
        longer = [
            it for other, it in chances.items() if other > turn and not other % turn
        ]
        if chance < _SURE**1.5 and not any(
            _differ_within(turn, it[1], it[2], looks) for it in longer
        ):
            fields[:] = [*(f for f in fields if f not in counters), channel, view]
            return [
                f"The names do not say so, but the frames look like {turn} channels "
                "that follow each other in turn. Each gets its own light."
            ]
    return []


def _differ_within(turn: int, channel: Field, view: Field, looks: Looks) -> bool:
    """Whether the channels of a longer turn differ, which a shorter one would join."""
    table = _table(channel, [channel, view], [], from_start=True)
    return any(
        looks.difference([row[first::turn] for row in table]).chance < _SURE
        for first in range(turn)
    )


def _keep_apart_if_other_light(
    field: Field, difference: Difference, varying: list[Field]
) -> list[str]:
    """Make acquisitions of a field whose light differs, or of folders that may."""
    if difference.light < _SURE:
        field.role = "acquisition"
        return [
            f"The frames with {_listed(field)} in their names differ in their light, "
            "so they are kept apart as acquisitions."
        ]
    others = [it for it in varying if it not in _within_views(varying)]
    views = len(set(zip(*(other.values for other in others), strict=True)))
    if field.in_folder and not field.role and views >= _ENOUGH * len(field.counts):
        field.role = "acquisition"
        return [
            f"The folders with {_listed(field)} in their names may be acquisitions "
            "of their own, so they are kept apart."
        ]
    return []


def _listed(field: Field) -> str:
    values = sorted(filter(None, field.counts), key=in_order)
    named = [f'"{field.key}{value}"' for value in values]
    return ", ".join(named if len(named) < 5 else [*named[:3], "..."])


def _table(
    field: Field, fields: list[Field], fixed: list[Field], *, from_start: bool = False
) -> list[list[int]]:
    """Return rows of names that differ only in a field, with a column for each value.

    No two rows differ only in the `fixed` fields. If too few names match in all else,
    as when each has its own time stamp, they are matched by their order.
    """
    common = [value for value, _ in field.counts.most_common(_COLUMNS) if value]
    columns = sorted(common, key=in_order)
    if len(field.counts) > _MOST_CHANNELS:
        columns = sorted(filter(None, field.counts), key=in_order)[:3]
    if len(columns) < 2:
        columns = [*columns, ""]
    others = [other for other in fields if other is not field]
    fixed = [other for other in fixed if other is not field]
    free = [other for other in others if other not in fixed]
    matched: dict[tuple[Any, ...], dict[str, int]] = defaultdict(dict)
    in_turn: dict[tuple[Any, ...], dict[str, int]] = defaultdict(dict)
    seen: dict[tuple[Any, ...], int] = defaultdict(int)
    for at, value in enumerate(field.values):
        if value in columns:
            view = tuple(other.values[at] for other in free)
            part = tuple(other.values[at] for other in fixed)
            matched[view, part][value] = at
            seen[part, value] += 1
            in_turn[seen[part, value], part][value] = at
    views: dict[Any, list[int]] = {}
    for rows in (matched, in_turn):
        for (view, _), row in rows.items():
            if len(row) == len(columns):
                views.setdefault(view, [row[value] for value in columns])
        if views:
            break
    table = list(views.values())
    if from_start or len(table) <= _ROWS:
        return table[:_ROWS]
    return [table[at] for at in np.linspace(0, len(table) - 1, _ROWS).astype(int)]
