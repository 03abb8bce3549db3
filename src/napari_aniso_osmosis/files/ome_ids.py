"""Join images of OME documents, so that each ID is unique and each reference holds.

The schema demands both. Sources often break that, as nd2 gives the channels of all
positions the same IDs, and so would a result with only some of a file's images, or with
those of several files.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any

from ome_types import model

_OF_THE_FILE = {"images", "uuid", "binary_only"}  # and so not of a result


def joined(images: Sequence[tuple[model.Image, model.OME | None]]) -> model.OME:
    """Return copies of images, amid copies of all else in their sources' documents.

    Image n has the ID "Image:n", by which napari-ome-zarr finds its group in a Zarr.
    """
    copies = [image.model_copy(deep=True) for image, _ in images]
    whole: dict[str, Any] = {"images": copies}
    taken: set[str] = set()
    for shared, numbers in _by_surroundings([source for _, source in images]):
        parts = deepcopy(shared)
        renamed: dict[str, str] = {}
        for number in numbers:
            renamed.setdefault(copies[number].id, f"Image:{number}")
            _number(copies[number], number)
        for element in _elements([*parts.values()]):
            if hasattr(element, "id") and not isinstance(element, model.Reference):
                old, element.id = element.id, claim(element.id, taken)
                renamed.setdefault(old, element.id)
        for element in _elements([*parts.values(), *(copies[n] for n in numbers)]):
            _follow(element, renamed)
        for name, part in parts.items():
            if isinstance(part, list):
                whole.setdefault(name, []).extend(part)
            else:
                whole.setdefault(name, part)
    return model.OME(**whole)


def claim(wanted: str, taken: set[str]) -> str:
    """Return an ID that is like `wanted` and still free, and add it to those taken."""
    free, copy = wanted, 1
    while free in taken:
        copy += 1
        free = f"{wanted}:{copy}"
    taken.add(free)
    return free


def _by_surroundings(
    sources: list[model.OME | None],
) -> list[tuple[dict[str, Any], list[int]]]:
    """Group documents' numbers by their instruments, plates, annotations and so on.

    They are compared by value, as each layer in napari has read its file for itself.
    """
    groups: list[tuple[dict[str, Any], list[int]]] = []
    for number, source in enumerate(sources):
        document = source or model.OME()
        names = document.model_fields_set - _OF_THE_FILE
        parts = {name: getattr(document, name) for name in sorted(names)}
        parts["structured_annotations"] = list(document.structured_annotations or ())
        parts = {name: part for name, part in parts.items() if part}
        if same := next((numbers for other, numbers in groups if other == parts), None):
            same.append(number)
        else:
            groups.append((parts, [number]))
    return groups


def _number(image: model.Image, number: int) -> None:
    image.id, image.pixels.id = f"Image:{number}", f"Pixels:{number}"
    for at, channel in enumerate(image.pixels.channels):
        channel.id = f"Channel:{number}:{at}"


def _elements(part: Any) -> Iterator[Any]:
    """Yield every element in a part of a document, each before those inside it."""
    if hasattr(part, "model_fields_set"):  # ome-types keeps their base class private.
        yield part
        part = list(vars(part).values())
    if isinstance(part, list):
        for inner in part:
            yield from _elements(inner)


def _follow(element: Any, renamed: dict[str, str]) -> None:
    """Give an element's references the new IDs, and drop those that lead nowhere."""
    if getattr(element, "annotator", None):
        element.annotator = renamed.get(element.annotator)
    for name, part in list(vars(element).items()):
        members = part if isinstance(part, list) else [part]
        if members and isinstance(members[0], model.Reference):
            kept = [reference for reference in members if reference.id in renamed]
            for reference in kept:
                reference.id = renamed[reference.id]
            if len(kept) < len(members):
                setattr(element, name, kept if isinstance(part, list) else None)
