"""Read the steps of a record, with the masks and fields that they need."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import correction_of
from napari_aniso_osmosis.pipeline import history

from . import formats
from .fields import has_fingerprint
from .references import read_profiles

_GIVEN_AS = {"mask": "{masks}", "field": "{field}"}


@dataclass(frozen=True)
class RecordedStep:
    """One correction. What it `uses` is a path, an object, or None if it is lacking.

    A `fingerprint` is that of the field which it used, if the record has one. A step
    that `stitched` tiles has what the user said of their positions there.
    """

    settings: Settings[Any]
    uses: dict[str, Any]
    fingerprint: Any = None
    stitched: Any = None


def read_steps(path: Path) -> list[RecordedStep]:
    """Read a JSON file, or a result that was saved with its record."""
    return steps_in(formats.read_record(path), path.parent)


def steps_in(record: str | bytes, folder: Path | None) -> list[RecordedStep]:
    """Return the steps, first to last. Their files are looked for from a `folder`."""
    history.from_json(record)  # This words what is wrong with the JSON.
    stored = history.steps_of(record)
    if not stored:
        raise ValueError('"earlier_steps" must be a list of records. Save it again.')
    steps = []
    for step in stored:
        settings = history.from_json(json.dumps(step))
        names = step.get(history.USES, {})
        if not _are_uses(names):
            raise ValueError(
                f'"{history.USES}" must give a path or null for "mask", "field" or '
                f'"guide", not {names!r}. Mend it, or save the result again.'
            )
        uses = {k: folder / v if folder and v else None for k, v in names.items()}
        if settings.kind.needs_mask:
            uses.setdefault("mask", None)  # Older records do not say so.
        more = (step.get(key) for key in (history.FINGERPRINT, history.STITCHED))
        steps.append(RecordedStep(settings, uses, *more))
    return steps


def completed(
    steps: list[RecordedStep], masks: Sequence[Any], field: Any
) -> list[RecordedStep]:
    """Put in what the user gives, and check that no step lacks anything.

    There is a mask for each step that uses one, or for each that lacks its own.
    """
    steps = [replace(step, uses=dict(step.uses)) for step in steps]
    masked = [step for step in steps if "mask" in step.uses]
    if len(masks) != len(masked):
        masked = [step for step in masked if _is_lacking(step.uses["mask"])]
    if len(masks) > len(masked):
        raise InputError(
            "{masks} gives {count} masks, and the steps take {wanted}. Give one for "
            "each step that used a mask, in their order.",
            count=len(masks),
            wanted=sum("mask" in step.uses for step in steps),
        )
    for step, mask in zip(masked, masks, strict=False):
        step.uses["mask"] = mask
    given = None if field is None else _first_to_take_a_field(steps)
    if given:
        given.uses["field"] = field
    for number, step in enumerate(steps, 1):
        _require_all(number, step)
        if step is not given:
            _require_same_field(number, step)
    return steps


def read_used(uses: Mapping[str, Any]) -> dict[str, Any]:
    """Return a step's field and guide, with those that are paths read."""
    readers = {"field": read_profiles, "guide": lambda path: formats.read(path).data}
    return {
        name: readers[name](used) if isinstance(used, Path) else used
        for name, used in uses.items()
        if name in readers
    }


def already_through(image: Path, record: str | None, step: RecordedStep) -> bool:
    """Whether the record of an `image` file shows that it has been through a step.

    A flat field is taken out only once. Any other kind may be run again with other
    settings or another mask, as for a second shadow.
    """
    try:
        earlier = steps_in(record, image.parent) if record else []
    except ValueError:
        return False
    correction = correction_of(step.settings)

    def mask(of: RecordedStep) -> object:
        path = of.uses.get("mask")
        return path.resolve() if isinstance(path, Path) else path

    return any(
        correction.own_field
        or (own.settings.kind, mask(own)) == (step.settings.kind, mask(step))
        for own in earlier
        if correction_of(own.settings) is correction
    )


def relocated(record: str | None, source: Path, target: Path) -> str | None:
    """Return a file's record for another file, so that its paths still lead there."""
    steps = history.steps_of(record)
    for uses in (
        step[history.USES] for step in steps if _are_uses(step.get(history.USES))
    ):
        uses |= {k: path_from(target, source.parent / v) for k, v in uses.items() if v}
    return history.record_of(steps) if steps else record


def path_from(result: Path, used: Path) -> str:
    """Return the path of a file that a step used, as a result's record holds it."""
    try:
        return Path(os.path.relpath(used.resolve(), result.parent.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return used.resolve().as_posix()


def _are_uses(names: Any) -> bool:
    return (
        isinstance(names, dict)
        and set(names) <= {"mask", "field", "guide", history.POSITIONS}
        and all(isinstance(name, str | None) for name in names.values())
    )


def _is_lacking(used: Any) -> bool:
    return used is None or (isinstance(used, Path) and not used.exists())


def _first_to_take_a_field(steps: list[RecordedStep]) -> RecordedStep:
    able = [step for step in steps if correction_of(step.settings).own_field]
    if not able:
        raise InputError("No step takes a flat field. Leave out {field}.")
    return next((step for step in able if "field" in step.uses), able[0])


def _require_same_field(number: int, step: RecordedStep) -> None:
    path, then = step.uses.get("field"), step.fingerprint
    if not (isinstance(path, Path) and isinstance(then, list)):
        return
    if not has_fingerprint(read_profiles(path), then):
        raise InputError(
            "Step {number} used the flat field in {path}, which has been replaced "
            "since. Give the old one with {field}, or this one if you mean it.",
            number=number,
            path=str(path),
        )


def _require_all(number: int, step: RecordedStep) -> None:
    which = f"Step {number} ({correction_of(step.settings).name})"
    if history.POSITIONS in step.uses:
        raise ValueError(
            f"{which} levelled tiles where their layers lay, which only the widget "
            f'"{correction_of(step.settings).title}" can do. Use that on these tiles.'
        )
    for name, used in step.uses.items():
        if _is_lacking(used):
            why = f"{used} does not exist" if used else "it was not saved with it"
            remedy = "Save the result again with the widget's button"
            if name in _GIVEN_AS:
                remedy = f"Give it with {_GIVEN_AS[name]}"
            text = f"{which} needs a {name}, and {{why}}. {remedy}."
            raise InputError(text, why=why)
