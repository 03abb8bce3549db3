"""What the words in a file's name usually mean. All are in lower case."""

import re

ROLES = "acquisition", "well", "site", "time", "channel", "depth"

# Before a number, these say what it counts.
_COUNTING = {
    "acquisition": "plate acquisition acq run measurement batch cycle cyc round",
    "well": "well row col column",
    "site": "site field fld fov pos position point xy tile series scene roi region "
    "view stage mouse animal embryo cell sample slide coverslip rep replicate dish",
    "time": "time timepoint tp frame sk",
    "channel": "channel chan ch wavelength wave wv wl laser filter",
    "depth": "z zstep zs slice plane depth",
}
COUNTS = {word: role for role, words in _COUNTING.items() for word in words.split()}
# These mean other things too: "c" a column or a condition, and "w" a well.
MAY_COUNT = {"c": "channel", "w": "channel", "t": "time"} | dict.fromkeys(
    "sfpmxy", "site"
)

DYE = re.compile(
    r"dapi|hoechst\d*|draq\d|fitc|tritc|[em]?[bcgry]fp|irfp\d*|cy\d+|txred|texasred"
    r"|m?cherry|(td)?tomato|dsred|mscarlet|mkate\d?|venus|phalloidin|rhodamine"
    r"|(alexa|alexafluor|af|atto)\d{3}|\d{3}nm|farred|red|green|blue|uv"
    r"|brightfield|bf|dic|phase|phasecontrast|transmitted|trans|tl"
)
"""A word that names a channel."""
LASERS = {355, 365, 375, 385, 395, 405, 440, 445, 458, 470, 473, 475, 488, 491, 514}
LASERS |= {515, 532, 543, 546, 552, 555, 561, 568, 594, 633, 635, 637, 638, 640, 642}
LASERS |= {647, 730, 750, 785}
"""Wavelengths in nanometres by which channels are called."""
CONDITION = re.compile(
    "control|ctrl|ctl|(un)?treated|wt|wildtype|ko|kd|mutant|dmso|mock|vehicle|drug"
)
"""A word for what was done to the specimen, which may well change its brightness."""


def in_order(label: str) -> list[tuple[int, str]]:
    """Return a key by which "s2" comes before "s10"."""
    parts = re.findall(r"(\d+)|(\D+)", label.casefold())
    return [(int(digits), "") if digits else (-1, text) for digits, text in parts]
