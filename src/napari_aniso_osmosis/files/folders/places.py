"""Give each frame its place: acquisition, well, site, time, channel and depth."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .looks import Looks
from .names import Field
from .roles import assign_roles, labels_of
from .words import DYE, ROLES, in_order

_MOST_CHANNELS = 12  # that a mere letter, such as "w", is believed to count


class Place(NamedTuple):
    """A frame's labels. One that the experiment lacks is empty."""

    acquisition: str = ""
    well: str = ""
    site: str = ""
    time: str = ""
    channel: str = ""
    depth: str = ""


def explaining(fields: Sequence[Field], known: Mapping[int, str]) -> Field | None:
    """Return the coarsest field that gives what is `known` of some names."""
    for field in sorted(fields, key=lambda field: len(field.counts)):
        pairs = {(field.values[at], value) for at, value in known.items()}
        met = {own for own, _ in pairs}
        if len(pairs) == len(met) and met >= field.counts.keys() - {""}:
            return field
    return None


def places_of(
    fields: list[Field],
    told: Mapping[str, list[str]],
    looks: Looks,
    count: int,
    *,
    has_channels: bool,
    as_series: bool,
) -> tuple[list[Place], list[str], list[str]]:
    """Return the places, the channels in their order, and what is in doubt.

    `told` has the labels that the metadata give, by role, and they prevail. With
    `has_channels`, each file holds its own. With `as_series`, a number that nothing
    explains is the time.
    """
    numbered = [it for it in fields if it.role == "channel" and it.is_number]
    channels_known = has_channels
    for role, values in told.items():
        own = Field(values, role, True)
        if len(own.counts) > 1:
            fields = [it for it in fields if not _gives_way(it, own)]
        if role == "channel":
            channels_known |= len(own.counts) > 1 or bool(DYE.search(values[0].lower()))
        fields = [own, *fields]
    doubts = assign_roles(fields, looks, channels_known=channels_known)
    roles = {field.role for field in fields if len(field.counts) > 1}
    if as_series and not roles & {"time", "depth"}:
        numbers = [it for it in fields if it.is_number and not it.role]
        if counter := max(numbers[::-1], key=lambda it: len(it.counts), default=None):
            counter.role = "time"
    labels = {}
    for role in ROLES:
        own_fields = [field for field in fields if field.role == role]
        varying = [field for field in own_fields if len(field.counts) > 1]
        sure = [field for field in own_fields if field.is_sure]
        labels[role] = labels_of(varying or sure[:1], count)
    if any(labels["channel"]):
        labels["channel"] = [label or "unnamed" for label in labels["channel"]]
    for role in ("time", "depth"):
        if len(set(labels["channel"])) > 1 and len(set(labels[role])) == count:
            labels[role] = _ranks(labels[role], labels["channel"])
    rest = [it for it in fields if it.role in ("", "site") and len(it.counts) > 1]
    labels["site"] = _sites(rest, labels)
    places = [Place(*own) for own in zip(*map(labels.__getitem__, ROLES), strict=True)]
    order = {
        place.channel: [field.values[at] for field in numbered]
        for at, place in enumerate(places)
    }
    channels = sorted(order, key=lambda it: in_order(" ".join([*order[it], it])))
    return with_sites_counted(places), channels, doubts


def _ranks(stamps: list[str], channels: list[str]) -> list[str]:
    """Count each channel's frames from 1, where each frame has a stamp of its own."""
    seen, ranks = Counter[str](), list(stamps)
    for at in sorted(range(len(stamps)), key=lambda at: in_order(stamps[at])):
        seen[channels[at]] += 1
        ranks[at] = str(seen[channels[at]])
    return ranks


def _gives_way(field: Field, told: Field) -> bool:
    """Whether a field says no more than the metadata. Also settle one that does."""
    pairs = len(set(zip(field.values, told.values, strict=True)))
    if pairs == len(told.counts):
        return len(field.counts) == pairs or field.role == told.role
    if field.role == told.role:
        # Two wavelengths may have one name, as when they differ only in exposure.
        is_finer = pairs == len(field.counts)
        field.is_sure = is_finer and (field.is_sure or pairs <= _MOST_CHANNELS)
        field.role = field.role * field.is_sure
    return False


def _sites(fields: list[Field], labels: Mapping[str, list[str]]) -> list[str]:
    """Label the views by the fields that are left, but not by a time stamp."""
    others = [own for role, own in labels.items() if role != "site"]

    def frames(some: list[Field]) -> int:
        return len(set(zip(*others, *(field.values for field in some), strict=True)))

    def sites(some: list[Field]) -> int:
        return len(set(zip(*(field.values for field in some), strict=True))) or 1

    needed, every = list(fields), frames(fields)
    for field in sorted(fields, key=lambda it: (it.role == "site", -len(it.counts))):
        if frames(fewer := [it for it in needed if it is not field]) == every:
            needed = fewer
    count = sites(needed)
    shown = [it for it in fields if it in needed or sites([*needed, it]) == count]
    return [
        " ".join(filter(None, (field.label(at) for field in shown)))
        for at in range(len(others[0]))
    ]


def with_sites_counted(places: list[Place]) -> list[Place]:
    """Count the sites from 1 if their labels repeat, or would leave a sparse grid."""
    groups = Counter(place._replace(site="") for place in places)
    sites = {place.site for place in places}
    if len(set(places)) == len(places) and len(sites) < 2 * max(groups.values()):
        return places
    views = {(it.acquisition, it.well, it.site) for it in places}
    parts = {(it.time, it.channel, it.depth) for it in places}
    # If the channels of a view share its label, one that is missing shifts nothing.
    by_label = len(set(places)) == len(places) and (
        len(parts) == 1 or len(views) < len(places)
    )
    numbers: dict[object, int] = {}
    seen: Counter[object] = Counter()
    counted = list(places)
    for at in sorted(range(len(places)), key=lambda at: in_order(places[at].site)):
        place = places[at]
        group = place[:2] if by_label else place._replace(site="")
        if (view := place[:3] if by_label else at) not in numbers:
            seen[group] += 1
            numbers[view] = seen[group]
        counted[at] = place._replace(site=str(numbers[view]))
    return counted
