"""Find the fields in which some names vary, whoever wrote them.

A name is a set of words and numbers. People change their order, their case and the
marks between them, so none of that is relied on. Words that never occur in the same
name are the values of one field, as "dapi" and "actin" are. A number belongs to the
word before it, or else is known by its place from the end.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from sys import intern
from typing import NamedTuple

import numpy as np

from .words import CONDITION, COUNTS, DYE, LASERS, MAY_COUNT

_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.I)
_ROW_AND_COLUMN = re.compile(
    r"(?<![a-z])r(?:ow)?(\d\d?)[-_ ]?c(?:ol)?(\d\d?)(?!\d)", re.I
)
_WELL = re.compile(
    r"(?:(?<![^\W_])|(?<=[Ww]ell))([A-Pa-p]|A[A-F])(?: - |-(?=\d\d))?(\d\d?)(?!\d)"
)
# A word of several parts, another word, a number, or the end of a folder's name.
_TOKEN = re.compile(
    r"((?i:cy\d(?!\d)|\d{3}[ _-]?nm(?![a-z])"
    r"|(?:alexa ?(?:fluor)?|af|atto)[ -]?\d{3}(?!\d)"
    r"|(?:texas|tx|far)[ _-]red|bright[ _-]field|time[ _]point)|[^\W\d_]+)|(\d+)|/"
)
_CAMEL = re.compile(r"(?<=[a-z]{3})(?=[A-Z])")
_FOR_A_WELL = " somewell "  # so that a number after it joins no word before it
_MOST_WORD_FIELDS = 40  # Random letters would open ever more.
_RARE = 4  # times rarer than the word that it resembles: a slip of the hand


@dataclass(eq=False)
class Field:
    """One thing that names say.

    Attributes
    ----------
    values : list of str
        For each name. It is empty where a name lacks the field.
    role : str
        What the names say that it is, if they do. Unless `is_sure`, it is a guess.
    key : str
        The word before its number, if that is always the same.
    """

    values: list[str]
    role: str = ""
    is_sure: bool = False
    key: str = ""
    is_number: bool = False
    in_folder: bool = False

    @cached_property
    def counts(self) -> Counter[str]:
        """How many names have each value."""
        return Counter(self.values)

    @property
    def is_unique(self) -> bool:
        """Whether each name has a value of its own, as a running number has."""
        return len(self.counts) == len(self.values) and "" not in self.counts

    def follows(self, other: "Field") -> bool:
        """Whether its value is known from that of another field."""
        if len(self.counts) > len(other.counts):
            return False
        return len(set(zip(self.values, other.values, strict=True))) == len(
            other.counts
        )

    def replace_values(self, values: list[str]) -> None:
        """Take other values."""
        self.values, self.counts = values, Counter(values)

    def label(self, at: int) -> str:
        """Return a name's value as a person would say it, such as "w2"."""
        return self.values[at] and self.key + self.values[at]


class _Token(NamedTuple):
    text: str
    is_number: bool
    is_attached: bool  # to the word before it
    in_folder: bool


def fields_of(names: Sequence[str]) -> list[Field]:
    """Return the fields of some paths, which have "/" in them and no endings."""
    wells, rest = _wells([_GUID.sub("", name) for name in names])
    known: dict[_Token, _Token] = {}  # Equal tokens share their memory.
    tokens = [[known.setdefault(it, it) for it in _tokens(name)] for name in rest]
    tokens = _with_fixed_numbers_joined(tokens)
    words, field_of = _word_fields(tokens)
    return [*wells, *words, *_number_fields(tokens, field_of)]


def _wells(names: list[str]) -> tuple[list[Field], list[str]]:
    """Return the field of the wells, if there is one, and the names without it."""
    found = [_ROW_AND_COLUMN.search(name) for name in names]
    # With two rows at most and few columns, it may be a replicate and a channel.
    if 2 * sum(map(bool, found)) > len(names) and all(
        len(match[2]) == 2 or "col" in match[0].lower() for match in found if match
    ):
        labels = [match and well_name(int(match[1]), int(match[2])) for match in found]
    else:
        every = [list(_WELL.finditer(name)) for name in names]
        for at in range(max(map(len, every), default=0)):
            found = [own[at] if at < len(own) else None for own in every]
            rows = Counter(match[1] for match in found if match)
            if 2 * rows.total() > len(names) and _are_rows(set(rows)):
                break
        else:
            return [], names
        labels = [match and f"{match[1].upper()}{int(match[2]):02}" for match in found]
    rest = [
        name.replace(match[0], _FOR_A_WELL, 1 + ("/" in name[match.end() :]))
        if match
        else name
        for name, match in zip(names, found, strict=True)
    ]
    return [Field([intern(label or "") for label in labels], "well", True)], rest


def _are_rows(letters: set[str]) -> bool:
    """Whether letters before a number are a plate's rows, and not short for a word."""
    if {letter.lower() for letter in letters} <= set(MAY_COUNT):
        return False
    return len(letters) > 1 or min(letters).isupper()


def well_name(row: int, column: int) -> str:
    """Return a name such as "B03" for a row and a column that count from 1."""
    if row < 1:
        return f"r{row}c{column}"
    return f"{'A' * (row > 26)}{chr(ord('A') + (row - 1) % 26)}{column:02}"


def _tokens(name: str) -> Iterator[_Token]:
    name = _CAMEL.sub(lambda gap: " " * _parts_words(name, gap.start()), name)
    folders_end, word_end = name.rfind("/"), -1
    for match in _TOKEN.finditer(name):
        word, digits = match.groups()
        in_folder = match.start() < folders_end
        if word:
            word_end = match.end()
            yield _Token(re.sub("[ _-]", "", word), False, False, in_folder)
        elif digits:
            yield _Token(str(int(digits)), True, match.start() == word_end, in_folder)


def _parts_words(name: str, at: int) -> bool:
    """Whether a capital starts a new word, as in "ctrlDAPI" but not in "TimePoint"."""
    return not name[at:].startswith(("Point", "Red", "Field", "Fluor", "Contrast"))


def _with_fixed_numbers_joined(names: list[list[_Token]]) -> list[list[_Token]]:
    """Make one word of "Ki67", whose number never changes."""
    numbers: dict[str, set[str]] = defaultdict(set)
    for tokens in names:
        for word, after in zip(tokens, [*tokens[1:], None], strict=False):
            if not word.is_number:
                attached = after.text if after and after.is_attached else ""
                numbers[word.text.casefold()].add(attached)
    fixed = {
        word
        for word, own in numbers.items()
        if len(own) == 1
        and word not in COUNTS
        and (word not in MAY_COUNT or int(min(own) or 0) > 12)
    }
    whole: dict[tuple[_Token, str], _Token] = {}
    for tokens in names:
        for at in reversed(range(1, len(tokens))):
            word, number = tokens[at - 1 : at + 1]
            if number.is_attached and word.text.casefold() in fixed:
                joined = word._replace(text=word.text + number.text)
                tokens[at - 1 : at + 1] = [
                    whole.setdefault((word, number.text), joined)
                ]
    return names


_Word = tuple[str, bool, int]  # in lower case; in a folder; how often it came before


def _words(tokens: list[_Token]) -> Iterator[tuple[_Token, _Word | None]]:
    seen: dict[tuple[str, bool], int] = {}
    for token in tokens:
        if token.is_number:
            yield token, None
        else:
            word = token.text.casefold(), token.in_folder
            seen[word] = seen.get(word, -1) + 1
            yield token, (*word, seen[word])


def _word_fields(names: list[list[_Token]]) -> tuple[list[Field], dict[_Word, Field]]:
    """Put each word, the commonest first, into a field that its names still lack."""
    having: dict[_Word, list[int]] = defaultdict(list)
    spelled: dict[str, str] = {}
    place: dict[_Word, int] = {}  # in the first name that has it
    for at, tokens in enumerate(names):
        for number, (token, word) in enumerate(_words(tokens)):
            if word:
                having[word].append(at)
                place.setdefault(word, number)
                spelled.setdefault(word[0], token.text)
    filled: dict[Field, np.ndarray] = {}
    field_of: dict[_Word, Field] = {}
    for word in sorted(having, key=lambda word: (-len(having[word]), place[word])):
        text, in_folder, _ = word
        own = having[word]
        free = [
            field
            for field, taken in filled.items()
            if field.in_folder == in_folder and not taken[own].any()
        ]
        role = _role_of_word(text)
        if not free and len(filled) >= _MOST_WORD_FIELDS:
            continue
        field = min(free, key=lambda field: field.role != role, default=None)
        if field is None:
            field = Field([""] * len(names), in_folder=in_folder)
            filled[field] = np.zeros(len(names), bool)
        # One stray "red" among many words does not make them all channels.
        if not field.role and _RARE * len(own) >= filled[field].sum() / _RARE:
            field.role, field.is_sure = role, role == "channel"
        filled[field][own], field_of[word] = True, field
        for at in own:
            field.values[at] = spelled[text]
    for field in filled:
        if field.role == "channel":
            _mend_slips(field)
    return list(filled), field_of


def _role_of_word(word: str) -> str:
    if DYE.fullmatch(word):
        return "channel"
    return "site" if CONDITION.fullmatch(word) else ""


def _mend_slips(field: Field) -> None:
    """Read a rare "dpai" as the "DAPI" of the other names."""
    counts, meant = Counter(field.values), {}
    for word, count in counts.most_common()[:_MOST_WORD_FIELDS]:
        if word.isalpha() and len(word) > 3 and not DYE.fullmatch(word.casefold()):
            common = {it.casefold(): it for it in counts if counts[it] >= _RARE * count}
            for close in get_close_matches(word.casefold(), common, 1, 0.75):
                meant[word] = common[close]
    field.values = [meant.get(word, word) for word in field.values]


def _number_fields(
    names: list[list[_Token]], field_of: dict[_Word, Field]
) -> list[Field]:
    fields: dict[Hashable, Field] = {}
    for at, tokens in enumerate(names):
        before, bare = None, []
        for token, word in _words(tokens):
            if word:
                before = word
                continue
            owner = field_of.get(before) if before else None
            slot: Hashable = None
            key = before[0] if before and before[1] == token.in_folder else ""
            if key in COUNTS or key in MAY_COUNT:
                slot = COUNTS.get(key) == "channel" or key, *(before or ())[1:]
            elif key and owner and (token.is_attached or len(owner.counts) == 1):
                slot, key = owner, key * (len(owner.counts) == 1) * token.is_attached
            if slot is None:
                bare.append(token)
            else:
                _put(fields, slot, key, token, at, len(names))
            before = None
        for in_folder in (True, False):
            own = [token for token in bare if token.in_folder == in_folder]
            for place, token in enumerate(own, -len(own)):
                _put(fields, (in_folder, place), "", token, at, len(names))
    for field in fields.values():
        numbers = {int(value) for value in field.counts if value}
        field.role = COUNTS.get(field.key) or MAY_COUNT.get(field.key, "")
        field.is_sure = field.key in COUNTS
        if numbers <= LASERS and not field.is_sure and len(numbers) > 1:
            field.role, field.is_sure = "channel", True
    by_key = {field.key: field for field in fields.values()}
    if {"r", "c"} <= set(by_key):  # The row and the column of a grid, as in "r0-c2"
        by_key["r"].role = by_key["c"].role = "site"
        # They may yet be a replicate and a channel, but nobody counts those from 0.
        by_key["r"].is_sure = True
        by_key["c"].is_sure = any(own and not int(own) for own in by_key["r"].counts)
    return list(fields.values())


def _put(
    fields: dict[Hashable, Field],
    slot: Hashable,
    key: str,
    token: _Token,
    at: int,
    count: int,
) -> None:
    if slot not in fields:
        fields[slot] = Field(
            [""] * count, key=key, is_number=True, in_folder=token.in_folder
        )
    fields[slot].values[at] = token.text
