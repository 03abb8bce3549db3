"""Know the results that an earlier run of the same command has finished.

A result's record holds a digest of all that decided its pixels: the steps, the files
that they used, and the images. Files are known by their names, sizes and times.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.pipeline import history

_KEY = "made_from"


def digest(*facts: object, files: Iterable[Path] = ()) -> str:
    """Return a short text that changes with any of the facts or the files."""
    summary = hashlib.blake2b(ascii(facts).encode(), digest_size=12)
    for path in files:
        for part in sorted(path.rglob("*")) if path.is_dir() else [path]:
            with suppress(OSError):  # Reading it will say what is wrong.
                status = part.stat()
                own = part.name, status.st_size, status.st_mtime_ns
                summary.update(ascii(own).encode())
    return summary.hexdigest()


def stamped(record: str | None, made_from: str) -> str:
    """Return a record with the digest of what it was made from."""
    return json.dumps(json.loads(record or "{}") | {_KEY: made_from})


def is_done(target: Path, made_from: str) -> bool:
    """Whether a result is there that was made from just this."""
    if not target.exists():
        return False
    with suppress(ValueError, OSError, IndexError):
        return history.steps_of(formats.read_record(target))[-1].get(_KEY) == made_from
    return False
