"""Tell by their names which images in a folder are no frames."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePosixPath

THUMBNAIL, REFERENCE = "thumbnail", "reference"


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(f"(?<![a-z])({words})s?(?![a-z])", re.I)


# MetaXpress puts a hexadecimal number right after the word.
_THUMBNAIL = re.compile(r"(?<![a-z])thumb(nail)?s?(?![a-z])|_thumb[\da-f]{8}-", re.I)
_YOKOGAWA = re.compile(r"(^|/)(DC_[^/]*CAM\d|SC_[^/]*CH\d)[^/]*$")
# Any of these may also be what the frames are called. So they count only if rare.
_IF_RARE = {
    "snapshot": _any_of("snap|snap ?shot|screen ?shot|overview|preview|montage"),
    REFERENCE: _any_of(
        "dark|dark[ _-]?frame|flat|flat[ _-]?field|shading|ffc([ _-]?profile)?|illum"
    ),
}
_RARE = 1 / 4  # of the images


def strays_among(names: Sequence[str]) -> dict[int, str]:
    """Return what each stray is, by its place among some paths with "/" in them."""
    found = {at: THUMBNAIL for at, name in enumerate(names) if _THUMBNAIL.search(name)}
    found |= {at: REFERENCE for at, name in enumerate(names) if _YOKOGAWA.search(name)}
    if len(found) == len(names):
        return {}
    count = len(names) - len(found)
    for kind, words in _IF_RARE.items():
        own = [
            at for at, it in enumerate(names) if at not in found and words.search(it)
        ]
        # Frames have look-alikes that differ in one word, as "light_1" is to "dark_1".
        forms = Counter(map(_form, names)) if own else Counter()
        forms.subtract(_form(names[at]) for at in own)
        if len(own) <= _RARE * count:
            found |= {at: kind for at in own if not _is_one_of(forms, names[at])}
    tiffs = {name.rpartition(".")[0] for name in names if _ends(name, ".tif", ".tiff")}
    for at, name in enumerate(names):
        if _ends(name, ".jpg", ".jpeg") and name.rpartition(".")[0] in tiffs:
            found.setdefault(at, "preview")
    return found


def _ends(name: str, *endings: str) -> bool:
    return name.lower().endswith(endings)


def _form(name: str) -> str:
    """Return a name with each word as "a", and each number as "0"."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", name))


def _is_one_of(forms: Counter[str], name: str) -> bool:
    is_dark = re.search("(?<![a-z])dark(?![ _-]?frame)", PurePosixPath(name).name, re.I)
    return bool(is_dark) and "0" in _form(name) and forms[_form(name)] > 0
