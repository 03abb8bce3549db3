"""Read the index files that plate readers write beside their images."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from sys import intern
from xml.etree import ElementTree

from .names import well_name
from .words import in_order

_COMPANIONS = {".htd", ".mlf", ".mrf", ".mes", ".wpi", ".wpp", ".xml", ".xdce", ".nd"}
_COMPANIONS |= {".txt", ".json", ".csv", ".tsv", ".xlsx", ".scan", ".xlif", ".xlef"}
_IMAGEXPRESS = re.compile(
    r"_([A-Z]{1,2}\d\d)(?:_s(\d+))?(?:_w(\d))?(?=$|_|[\dA-F]{8}-)"
)
_ONE_STEP = re.compile(r"(TimePoint|ZStep)_\d+", re.I)


@dataclass
class Index:
    """What an instrument says of the images below a folder.

    Attributes
    ----------
    places : dict
        By a file's name in lower case: its channel, well, site, time and depth.
    channels : list of str
        Their names, in the order of their numbers.
    references : set of str
        The names of the instrument's own flat and dark frames.
    micrometres : dict
        The pixel size, along X and Y.
    """

    folder: Path
    places: dict[str, dict[str, str]] = field(default_factory=dict)
    channels: list[str] = field(default_factory=list)
    references: set[str] = field(default_factory=set)
    micrometres: dict[str, float] = field(default_factory=dict)


def is_companion(path: Path) -> bool:
    """Whether a file describes images, so that the next program may need it too."""
    return path.suffix.lower() in _COMPANIONS


def read_indexes(
    others: Sequence[Path], images: Sequence[Path]
) -> tuple[list[Index], list[str]]:
    """Return the indexes among some files, outermost first, and what went wrong."""
    indexes, notes = list[Index](), []
    seen: set[tuple[Path, str]] = set()
    for path in sorted(others, key=lambda path: len(path.parts)):
        name = path.name.lower()
        reader = next((it for own, it in _READERS if re.fullmatch(own, name)), None)
        if reader is None or (_home(path), name) in seen:
            continue
        seen.add((_home(path), name))
        try:
            index = reader(path, images)
        except (ValueError, LookupError, OSError, SyntaxError, csv.Error) as error:
            notes.append(
                f"{path} cannot be read ({error}), so the images' names are used."
            )
        else:
            indexes += [index] * bool(index.places)
    return indexes, notes


def _home(index: Path) -> Path:
    """Return a plate's folder. MetaXpress repeats its index for each time and depth."""
    folders = (it for it in index.parents if not _ONE_STEP.fullmatch(it.name))
    return next(folders)


def _elements(path: Path, *tags: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield some elements, each with its attributes and children's text as a dict."""
    for _, element in ElementTree.iterparse(path):
        if (tag := _local(element.tag)) in tags:
            facts = {_local(key): text for key, text in element.attrib.items()}
            facts |= {_local(it.tag): (it.text or "").strip() for it in element}
            yield tag, facts | {"": (element.text or "").strip()}
            element.clear()  # An index may have hundreds of megabytes.


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _file_name(listed: str) -> str:
    return re.split(r"[/\\]", listed)[-1].lower()


def _place(facts: dict[str, str], row: str, column: str, **keys: str) -> dict[str, str]:
    place = {role: intern(facts[key]) for role, key in keys.items() if key in facts}
    return place | {"well": intern(well_name(int(facts[row]), int(facts[column])))}


def _name_channels(index: Index, names: dict[str, str]) -> None:
    """Put names in place of the channels' numbers. Two of one name keep both."""
    labels = {}
    for number in {place.get("channel", "") for place in index.places.values()}:
        name = names.get(number) or f"channel {number}"
        is_shared = list(names.values()).count(name) > 1
        labels[number] = f"{name} {number}" if is_shared else name
    for place in index.places.values():
        place["channel"] = labels[place.get("channel", "")]
    index.channels = [labels[number] for number in sorted(labels, key=in_order)]


def _harmony(path: Path, images: Sequence[Path]) -> Index:
    """Read the index of an Opera Phenix or an Operetta."""
    index, names = Index(path.parent), {}
    for tag, facts in _elements(path, "Image", "Entry"):
        if facts.get("ChannelName"):  # Later versions say it once, in an Entry.
            names[facts["ChannelID"]] = facts["ChannelName"]
        for axis in "XY":
            if metres := facts.get(f"ImageResolution{axis}"):
                index.micrometres[axis] = float(metres) * 1e6
        if tag == "Image" and facts.get("URL"):
            index.places[_file_name(facts["URL"])] = _place(
                facts,
                "Row",
                "Col",
                site="FieldID",
                time="TimepointID",
                channel="ChannelID",
                depth="PlaneID",
            )
    _name_channels(index, names)
    return index


def _yokogawa(path: Path, images: Sequence[Path]) -> Index:
    """Read a CellVoyager's list of images, and the two files that describe them."""
    index, names = Index(path.parent), {}
    for _, facts in _elements(path, "MeasurementRecord"):
        if facts.get("Type", "IMG") == "IMG":
            index.places[_file_name(facts[""])] = _place(
                facts,
                "Row",
                "Column",
                site="FieldIndex",
                time="TimePoint",
                channel="Ch",
                depth="ZIndex",
            )
    with suppress(
        ValueError, LookupError, OSError, SyntaxError
    ):  # They only add to it.
        detail = path.with_name("MeasurementDetail.mrf")
        for tag, facts in _elements(detail, "MeasurementChannel", "MeasurementDetail"):
            if tag == "MeasurementDetail":
                settings = path.with_name(facts["MeasurementSettingFileName"])
                for _, channel in _elements(settings, "Channel"):
                    names[channel["Ch"]] = channel.get("Target", "")
            else:
                index.references.add(facts.get("ShadingCorrectionSource", "").lower())
                index.micrometres["X"] = float(facts["HorizontalPixelDimension"])
                index.micrometres["Y"] = float(facts["VerticalPixelDimension"])
    _name_channels(index, names)
    return index


def _imagexpress(path: Path, images: Sequence[Path]) -> Index:
    """Read an HTD file. It names the wavelengths, and leaves the rest to the names."""
    raw = path.read_bytes()
    is_wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    try:
        text = raw.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    waves = re.findall(r'WaveName(\d+)"?[ \t]*[,;\t][" \t]*([^"\r\n]*)', text, re.I)
    if not re.search("HTSInfoFile", text, re.I):
        raise ValueError("it does not start with HTSInfoFile")
    index, plate = Index(_home(path)), path.stem.lower()
    for image in images:
        is_own = image.name.lower().startswith(f"{plate}_")
        if is_own and (match := _IMAGEXPRESS.match(image.stem, len(plate))):
            well, site, wave = map(intern, match.groups("1"))
            place = {"well": well, "site": site, "channel": wave}
            index.places[image.name.lower()] = place
    _name_channels(index, {number: name.strip() for number, name in waves})
    return index


_READERS: list[tuple[str, Callable[[Path, Sequence[Path]], Index]]] = [
    (r"index(\.idx|\.ref)?\.xml", _harmony),
    (r"measurementdata\.mlf", _yokogawa),
    (r".*\.htd", _imagexpress),
]
