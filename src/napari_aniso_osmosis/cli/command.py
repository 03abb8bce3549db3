"""What a command that corrects files has of its own: its flags, and its estimate."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..image.planes import Planes
from ..light import Estimate
from ..settings import Section, Settings


class Surveyed(NamedTuple):
    """One image, with its channels' names, among about so many."""

    planes: Planes
    channels: Sequence[str]
    among: int


class Command:
    """`mask` is a file or a folder. `inputs` and `outputs` are its other files."""

    help: str
    kind: type[Section]
    dark_level: float | str = "auto"
    mask: Path | None = None
    most_paint = 0.5  # the share of a mask above which white is its background
    inputs: tuple[Path, ...] = ()
    outputs: tuple[Path, ...] = ()

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        self.flags: dict[str, Any] = {}
        """Settings that follow from its own flags."""

    @staticmethod
    def add_flags(parser: ArgumentParser) -> None:
        """Add the flags that are no settings."""

    def estimate(self, planes: Planes, channels: Sequence[str]) -> Estimate:
        """Return the light of one file."""
        raise NotImplementedError

    def survey(self, images: Iterable[Surveyed]) -> str:
        """Look at all images before any is corrected. Return what to tell."""
        return ""

    def finish(self) -> None:
        """Raise an error if something that was asked for is still undone."""
