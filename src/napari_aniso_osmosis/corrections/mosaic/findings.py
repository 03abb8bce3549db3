"""What was found of a mosaic, and what can be amiss with it."""

from collections.abc import Sequence

from napari_aniso_osmosis.core.errors import Message, NothingFound, OsmosisWarning

from .levelling import Levelling
from .tiles import agree
from .verdict import Verdict


class NoTiles(NothingFound):
    """There is nothing to level."""

    text = (
        "Found no tiles{why}, so the image is unchanged. If it is a mosaic, give the "
        "tiles' pitch, which is the number of pixels from one to the next, or a label "
        "image of them."
    )


class UselessTiles(NothingFound):
    """Levelling the tiles that the user gave did not hold up."""

    text = (
        "Correcting these tiles would not make the image more even, so it is "
        "unchanged. Check the tiles or their pitch."
    )


class WrongPitch(OsmosisWarning):
    """Another grid holds up much better than that of the user's pitch."""

    text = (
        "The image shows tiles of {height:.0f} x {width:.0f} pixels, which is not the "
        "pitch that was given, so it is unchanged. Correct the pitch, or give none."
    )


class DoubtfulTiles(OsmosisWarning):
    """Only a part of the check speaks for the correction."""

    text = (
        "Correcting these tiles made the image only a little more even{where}, so some "
        "of the specimen's own pattern may have been removed. Compare with the "
        "original, and check the tiles."
    )


class StepsRemain(OsmosisWarning):
    """The seams do not lie quite where the tiles say."""

    text = (
        "Steps of about {size:.0%} remain beside the seams, so the tiles are not quite "
        "right. Correct them, or stitch the raw tiles if you have them."
    )


class FewTiles(OsmosisWarning):
    """The specimen would not average out of a flat field."""

    text = (
        "{count} tiles are too few to tell a flat field from the specimen. Their "
        "brightness was matched, but their dark edges stay. A flat field that was "
        "saved from a larger mosaic would remove those."
    )


class NoFlatField(OsmosisWarning):
    """A flat field made the parts that it had not seen worse."""

    text = (
        "The tiles share no flat field{where}, so only their overall brightness was "
        "matched. Compare with the original, and check the tiles."
    )


class ChannelsUnchanged(OsmosisWarning):
    """Some channels did not pass their check."""

    text = "Levelling did not help in channel {channels}, so that is unchanged."


class FoundTiles(Message):
    """What was levelled."""

    text = "Levelled {count} tiles of {height:.0f} x {width:.0f} pixels{more}.{check}"


class OwnTiles(Message):
    """Registration has moved a channel's seams."""

    text = (
        "The seams of channel {channels} lie in other places, so it got its own tiles."
    )


def no_tiles(verdicts: Sequence[Verdict | None], *, given: bool) -> Message:
    """Say why no channel was levelled."""
    if given and any(verdicts):
        return UselessTiles()
    repeats = any(verdict and verdict.is_useful for verdict in verdicts)
    return NoTiles(why=", only a pattern of the specimen's own" * repeats)


def findings_of(
    levellings: Sequence[Levelling | None],
    verdicts: Sequence[Verdict | None],
    *,
    given: bool,
) -> list[Message]:
    """Say what was levelled, by the clearest channel, and what was not."""
    pairs = enumerate(zip(levellings, verdicts, strict=True))
    done = {
        at: (levelling, verdict)
        for at, (levelling, verdict) in pairs
        if levelling and verdict
    }
    if not done:
        return [no_tiles(verdicts, given=given)]
    best, verdict = max(done.values(), key=lambda pair: pair[1].rank)
    found = [_found(best, verdict)]
    if best.flatten or verdict.near[1] > 2 * verdict.by_levels.after:
        found += [StepsRemain(size=verdict.near[1])] * verdict.leaves_steps
    first = next(iter(done.values()))[0].tiles
    if own := [
        at for at, (levelling, _) in done.items() if not agree(levelling.tiles, first)
    ]:
        found.append(OwnTiles(channels=_listed(own)))
    harmed = [
        at
        for at, (levelling, own) in done.items()
        if own.inside.harms and not levelling.flatten
    ]
    if not (best.flatten or verdict.inside.harms):
        found.append(FewTiles(count=len(best.tiles)))
    elif harmed:
        where = f" in channel {_listed(harmed)}" * (len(levellings) > 1)
        found.append(NoFlatField(where=where))
    if doubtful := [at for at, (_, checked) in done.items() if not checked.is_sure]:
        where = f" in channel {_listed(doubtful)}" * (len(levellings) > 1)
        found.append(DoubtfulTiles(where=where))
    return found


def _found(levelling: Levelling, verdict: Verdict) -> Message:
    more = f", blended over {levelling.blend:.0f}" * bool(levelling.blend)
    if levelling.overlaps:
        strength = levelling.overlaps.strength
        shade = "brighter" if strength > 0 else "darker"
        more += f", and bands along their seams that were {abs(strength):.0%} {shade}"
    what = "steps at the seams"
    checked = verdict.seams if levelling.flatten else verdict.by_levels
    if verdict.inside.saved > checked.saved and levelling.flatten:
        what, checked = "slopes inside the tiles", verdict.inside
    check = (
        f" In a check on other parts of the image, the {what} went from "
        f"{checked.before:.1%} to {checked.after:.1%}."
    )
    check *= checked.after < checked.before and not verdict.leaves_steps
    (height, width), count = levelling.tiles.pitch, len(levelling.tiles)
    return FoundTiles(count=count, height=height, width=width, more=more, check=check)


def _listed(channels: list[int]) -> str:
    return ", ".join(map(str, channels))
