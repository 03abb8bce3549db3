"""Decide what each field of some names is: by its words, and else by the pixels."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from .looks import Difference, Looks
from .names import Field, fields_of
from .words import in_order

_MOST_CHANNELS = 12  # that are found with no word for them
_MOST_IN_TURN = 6  # channels under one running number
_FRAMES, _COLUMNS = 48, 6  # of a table of frames: the power of the test against reading
_SURE, _POSSIBLE = 1e-4, 1e-2  # chances of a difference where there is none
_FEWEST = 3  # views in what the names call an acquisition
_GLANCE = 32  # frames that are read to see whether all must be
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
    for field in sorted(fields, key=lambda field: (field.is_number, not field.is_sure)):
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
    for field in varying:  # "plate1" to "plate20" may as well be twenty dishes.
        is_counted = field.role == "acquisition" and field.is_number
        if is_counted and _views(varying) < _FEWEST * len(field.counts):
            field.role = "site"
    twins = _twins(varying)
    varying = [it for it in fields if len(it.counts) > 1 and it not in twins]
    doubts = []
    if not (channels_known or any(_is(field, "channel") for field in varying)):
        doubts += _find_channel(varying, looks)
        fields += [field for field in varying if field not in fields]
    channels = [field for field in varying if _is(field, "channel")]
    for field in varying:
        if field.role == "channel" and not field.is_sure:
            field.role = ""
        if not field.is_sure and any(field.follows(it) for it in channels):
            twins[field] = channels[0]
    varying = [field for field in varying if field not in twins]
    for field in varying:
        if field.is_number and _may_be_series(field, varying):
            _try_as_series(field, varying, looks)
    for field in varying:
        if not field.role and _is_few(field):
            doubts += _try_as_acquisition(field, varying, looks)
    for twin, field in twins.items():
        twin.role = twins.get(field, field).role or twin.role * twin.is_sure
    return doubts


def _twins(fields: list[Field]) -> dict[Field, Field]:
    """Return the fields that only repeat a more telling one, as "w1" does "DAPI"."""
    ranked = sorted(fields, key=lambda it: (not it.is_sure, not it.role, it.is_number))
    twins: dict[Field, Field] = {}
    for field, other in combinations(ranked, 2):
        is_open = field not in twins and other not in twins
        is_free = not other.is_sure or other.role == field.role
        if is_open and is_free and len(field.counts) == len(other.counts):
            twins |= {other: field} if other.follows(field) else {}
    return twins


def _is(field: Field, role: str) -> bool:
    return field.role == role and field.is_sure


def _is_few(field: Field) -> bool:
    """Whether a field has few values, and most of them in several names."""
    return len(field.counts) <= min(_MOST_CHANNELS, len(field.values) / 2)


def _may_be_series(field: Field, varying: list[Field]) -> bool:
    """Whether it is worth a look, which the only "site" of a plate's wells is not."""
    sites = [other for other in varying if other.role == "site"]
    is_site = any(_is(other, "well") for other in varying) and sites == [field]
    return field.role in ("", "site") and not (field.is_sure or is_site)


def _try_as_series(field: Field, varying: list[Field], looks: Looks) -> None:
    """Make the time, or else the depth, of a number under which the scene stays."""
    wanted = ("depth", "time") if field.key == "p" else ("time", "depth")  # a plane
    free = [role for role in wanted if all(it.role != role for it in varying)]
    if free and looks.share_scene(_table(field, varying, [])):
        field.role = (
            "" if _is_few(field) and _has_own_light(field, varying, looks) else free[0]
        )


def _has_own_light(field: Field, varying: list[Field], looks: Looks) -> bool:
    return (
        looks.difference(_table(field, varying, _within_views(varying))).light < _SURE
    )


def _views(fields: list[Field]) -> int:
    """Count the views, in which the channels, times and depths are not told apart."""
    columns = [it.values for it in fields if it not in _within_views(fields)]
    return len(set(zip(*columns, strict=True)))


def _within_views(fields: list[Field]) -> list[Field]:
    return [it for it in fields if it.role in ("time", "depth") or _is(it, "channel")]


def _find_channel(fields: list[Field], looks: Looks) -> list[str]:
    """Make the channel of the field by which the frames differ most surely."""
    few = [field for field in fields if not field.is_sure and _is_few(field)]
    same_scene = [it for it in few if looks.share_scene(_table(it, fields, []))]
    # One view under several names is no evidence of what views have in common.
    fixed = _within_views(fields) + same_scene
    found = {field: looks.difference(_table(field, fields, fixed)) for field in few}

    def chance(field: Field) -> float:
        """Return that of being no channel. Sites and times differ in brightness too."""
        own = found.get(field, Difference())
        may_fade = field in same_scene and field.is_number and own.is_gradual
        if field.role in ("site", "time") or (may_fade and field.role != "channel"):
            return own.light
        return own.chance

    def strength(field: Field) -> int:
        """Rank the evidence: another light, the same cells, a letter, a brightness."""
        if field in found and found[field].light < _SURE:
            return 5
        if field in same_scene and chance(field) < _SURE:
            return 4
        if field.role == "channel" and len(field.counts) <= _MOST_CHANNELS:
            return 3 if chance(field) < _POSSIBLE else 1
        if chance(field) < _SURE or field.role:
            return 2 * (chance(field) < _SURE)
        is_open = field in found and found[field].is_open and not field.is_number
        return int(is_open or chance(field) < _POSSIBLE)

    best = max(
        fields,
        key=lambda it: (strength(it), it.role == "channel", -chance(it)),
        default=None,
    )
    if best is None or not strength(best):
        return _channels_by_number(fields, looks) or _channels_by_light(fields, looks)
    chosen = [best]
    if strength(best) < 4:  # Whatever else may be the channel is not pooled either.
        chosen += [it for it in few if it is not best and strength(it) >= 2]
    doubts = [
        f"The frames with {_listed(field)} in their names look different, so they are "
        "taken for channels, each with its own light."
        for field in chosen
        if strength(field) < 4 and field.role != "channel"
    ]
    for field in chosen:
        field.role, field.is_sure = "channel", True
    return doubts


def _channels_by_number(fields: list[Field], looks: Looks) -> list[str]:
    """Find channels that were saved under one running number, in turn or in blocks."""
    counters = [it for it in fields if it.is_number and it.is_unique]
    if not counters:
        return []
    counter = counters[-1]
    numbers = np.array([int(value) for value in counter.values], object)
    places = numbers - numbers.min()
    if places.max() >= 2 * len(places):  # They are times, so only their order counts.
        places = numbers.argsort().argsort()
    counts = range(2, min(_MOST_IN_TURN, len(places) // 3) + 1)
    is_movie = looks.share_scene(_table(counter, fields, []))
    for in_turn in (True,) if is_movie else (True, False):
        splits = {
            count: _split(places, count, in_turn=in_turn)
            for count in counts
            if in_turn or len(places) % count == 0
        }
        tables = {count: _table(own[0], [*own], []) for count, own in splits.items()}
        for count, table in tables.items():
            if _shows_channels(table, looks, in_turn=in_turn) and not any(
                _shows_channels(part, looks, in_turn=in_turn)
                for part in _finer(tables, count, in_turn=in_turn)
            ):
                channel, view = splits[count]
                counter.replace_values(view.values)
                fields.append(channel)
                how = (
                    "follow each other in turn" if in_turn else "were taken one by one"
                )
                return [
                    f"The names do not say so, but the frames look like {count} "
                    f"channels that {how}. Each gets its own light."
                ]
    return []


def _shows_channels(table: list[list[int]], looks: Looks, *, in_turn: bool) -> bool:
    """Whether columns differ as channels do. Blocks may be groups of brighter cells."""
    difference, sure = looks.difference(table), _SURE / _MOST_IN_TURN
    if in_turn:
        return difference.chance < sure and looks.recur(table)
    return difference.light < sure


def _finer(
    tables: dict[int, list[list[int]]], count: int, *, in_turn: bool
) -> Iterator[list[list[int]]]:
    """Yield the parts of each of so many channels. Four channels also show as two."""
    for finer, table in tables.items():
        parts, rest = divmod(finer, count)
        for at in range(count) if parts > 1 and not rest else ():
            own = np.s_[at::count] if in_turn else np.s_[at * parts : (at + 1) * parts]
            yield [row[own] for row in table]


def _split(places: np.ndarray, count: int, *, in_turn: bool) -> tuple[Field, Field]:
    """Return the channel and the view of each place in a row of so many channels."""
    length = -(-(places.max() + 1) // count)
    pairs = [
        divmod(at, count)[::-1] if in_turn else divmod(at, length) for at in places
    ]
    channels, views = ([str(at + 1) for at in own] for own in zip(*pairs, strict=True))
    return Field(channels, "channel", True, "channel "), Field(views)


def _channels_by_light(fields: list[Field], looks: Looks) -> list[str]:
    """Find channels of which the names say nothing at all."""
    columns = [it.values for it in fields if it not in _within_views(fields)]
    views: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for at, view in enumerate(zip(*columns, strict=True)):
        views[view].append(at)
    files = {own[0]: own for own in views.values()}
    some = np.random.default_rng(0).permutation([*files])[:_GLANCE].tolist()
    if len(looks.by_light(some)) == 1:
        return []
    if len(groups := looks.by_light([*files])) == 1:
        return [
            "Some frames seem to have another light than the rest, but too few or too "
            "faintly to sort them by it. They are taken for one channel."
        ]
    values = ["1"] * len(fields[0].values)  # A blank frame may go with any.
    for number, group in enumerate(sorted(groups), 1):
        for at in (at for first in group for at in files[first]):
            values[at] = str(number)
    fields.append(Field(values, "channel", True, "light "))
    return [
        f"The names do not say so, but the frames show {len(groups)} different lights. "
        "They are taken for channels."
    ]


def _try_as_acquisition(field: Field, varying: list[Field], looks: Looks) -> list[str]:
    """Make acquisitions of a field whose light differs, or of folders that may."""
    if _has_own_light(field, varying, looks):
        field.role = "acquisition"
        return [
            f"The frames with {_listed(field)} in their names differ in their light, "
            "so they are kept apart as acquisitions."
        ]
    if field.in_folder and _views(varying) >= _ENOUGH * len(field.counts):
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


def _table(field: Field, fields: list[Field], fixed: list[Field]) -> list[list[int]]:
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
    if field.is_unique:
        return _in_a_row(field, [other for other in others if not other.is_unique])
    others = [other for other in others if not other.follows(field)]
    fixed = [other for other in fixed if other in others and not other.is_unique]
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
    count = min(len(table), _FRAMES // max(len(columns), 3))
    return [table[at] for at in np.linspace(0, len(table) - 1, count).astype(int)]


def _in_a_row(counter: Field, others: list[Field]) -> list[list[int]]:
    """Return one row: the first few names that differ only in a running number."""
    order = sorted(
        range(len(counter.values)), key=lambda at: in_order(counter.values[at])
    )
    first = [other.values[order[0]] for other in others]
    alike = (at for at in order if [other.values[at] for other in others] == first)
    row = list(islice(alike, _COLUMNS))
    return [row] * (len(row) > 1)
