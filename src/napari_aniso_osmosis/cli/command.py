"""What a command that corrects files has of its own: its flags, and its estimate."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate
from napari_aniso_osmosis.core.settings import Section, Settings
from napari_aniso_osmosis.files.steps import Step
from napari_aniso_osmosis.files.stored import Stored


class Surveyed(NamedTuple):
    """One image, with its channels' names, among about so many.

    The tiles of a scan come in a row, and each has the (tile, 2) `corners` of all.
    """

    planes: Planes
    channels: Sequence[str]
    among: int
    series: str
    corners: np.ndarray | None


class _Options(Namespace):
    """Flags that were not given are None."""

    def __getattr__(self, name: str) -> None:
        return None


class Command:
    """`mask` is a file or a folder. `inputs` and `outputs` are its other files."""

    help: str
    kind: type[Section]
    dark_level: float | str = "auto"
    mask: Path | None = None
    most_paint = 0.5  # the share of a mask above which white is its background
    takes_tiles = False  # whether it wants a scan's tiles apart
    inputs: tuple[Path, ...] = ()
    outputs: tuple[Path, ...] = ()

    def __init__(self, options: Namespace, saved: Settings[Any] | None) -> None:
        self._other_uses: dict[str, Path | None] = {}
        self.flags: dict[str, Any] = {}
        """Settings that follow from its own flags."""

    @classmethod
    def repeating(cls, step: Step) -> "Command":
        """Return the command that runs a recorded step, with the files that it used."""
        mask, kind = step.uses.get("mask"), step.settings.kind
        options = _Options(
            **dict.fromkeys(("boundary", "tiles", "mask"), mask),
            fields=step.uses.get("field"),
            guide=step.uses.get("guide"),
            mask_kind=getattr(kind, "mask_kind", None),
        )
        return cls(options, step.settings)

    @property
    def uses(self) -> dict[str, Path | None]:
        """What it takes to repeat it, besides the settings. None is no single file."""
        return ({"mask": self.mask} if self.mask else {}) | self._other_uses

    @staticmethod
    def add_flags(parser: ArgumentParser) -> None:
        """Add the flags that are no settings."""

    def estimate(self, planes: Planes, image: Stored) -> Estimate:
        """Return the light of one image."""
        raise NotImplementedError

    def survey(self, images: Iterable[Surveyed]) -> str:
        """Look at all images before any is corrected. Return what to tell."""
        return ""

    def survey_scan(self, tiles: Iterable[Surveyed]) -> None:
        """Look at a file's images before they are corrected, if they form a scan."""

    def finish(self) -> None:
        """Raise an error if something that was asked for is still undone."""
