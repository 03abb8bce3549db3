"""Choose where each result goes, and refuse a place where it would spoil something."""

import filecmp
import shutil
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.drafts import replacing
from napari_aniso_osmosis.files.folders import Contents, Member, is_folder
from napari_aniso_osmosis.files.overwriting import Protected

_OTHER_IMAGES = ".bmp", ".gif", ".webp", ".h5", ".nii"


@dataclass(frozen=True)
class Output:
    """Where the results go, and in what form."""

    path: Path
    suffix: str | None
    dtype: str | None
    composite: bool
    overwrite: bool
    table: Path | None

    @property
    def is_file(self) -> bool:
        """Whether `path` names one result, and no folder for them."""
        is_image = (
            formats.is_image(self.path) or self.path.suffix.lower() in _OTHER_IMAGES
        )
        return is_image and not is_folder(self.path)


class Targets:
    """The results' paths. `own` are the other files that the command reads."""

    def __init__(
        self,
        output: Output,
        inputs: Sequence[Path],
        contents: Contents,
        own: Iterable[Path],
    ) -> None:
        self._output, self._contents = output, contents
        self._is_one = len(inputs) == 1 and not is_folder(inputs[0])
        self._protected = Protected([*contents.files(), *own])
        members = contents.members
        self._stems = Counter(it.within.with_suffix("") for it in members)
        # Folders that hold the same names are told apart by their own.
        self._by_folder = sum(map(is_folder, inputs)) > 1 and len(
            {it.within for it in members}
        ) < len(members)

    def of(self, member: Member) -> Path:
        """Return a file's result, which has its path from the folder that was given."""
        output, source = self._output, member.path
        target = output.path
        if not output.is_file:
            name = self._name(member)
            target = self._below(source, member.within).with_name(name)
        elif not self._is_one:
            raise ValueError(f"{target} is one file. For several, give a folder.")
        if output.composite and target.suffix.lower() not in formats.TIFF:
            raise ValueError(f"--composite is a layout of TIFF, and {target} is none.")
        return target

    def _below(self, source: Path, within: Path) -> Path:
        if self._by_folder:
            within = self._contents.from_common_folder(source)
        return self._output.path / within

    def _name(self, member: Member) -> str:
        source, given = member.path, self._output.suffix
        ending = source.suffix.lower()
        # An index, or the next program's pattern, knows a TIFF by its very name.
        if ending in formats.TIFF and not given and self._contents.is_structured:
            return source.name
        suffix = given or ("zarr" if source.is_dir() else "tif")
        # Beside its export, a microscope's file keeps its ending.
        has_twin = self._stems[member.within.with_suffix("")] > 1
        stem = (
            source.name if has_twin and ending in formats.INSTRUMENTS else source.stem
        )
        stem = stem.removesuffix(".ome") if suffix.startswith("ome") else stem
        return f"{stem}.{suffix}"

    def require_harmless(self, target: Path) -> None:
        """Refuse a path that is an input or another result, however it is spelled."""
        if self._protected.spoiled_by(target):
            raise FileExistsError(
                f"{target} is an input or another result. Choose another output."
            )

    def require_free(self, target: Path) -> None:
        """Also refuse a file that exists, unless it may be replaced."""
        self.require_harmless(target)
        if target.exists() and not self._output.overwrite:
            raise FileExistsError(f"{target} exists. Pass --overwrite to replace it.")

    def written(self, target: Path) -> None:
        """Keep later results off one that is finished."""
        self._protected.add(target)

    def reserve(self, target: Path) -> None:
        """Keep the results off a file that is written later."""
        self._protected.reserve(target)

    def copy(self, companion: Path) -> None:
        """Copy an index file, or the like, to its place among the results."""
        target = self._below(companion, self._contents.companions[companion])
        if not (target.is_file() and filecmp.cmp(companion, target, shallow=False)):
            self.require_free(target)
            with replacing(target) as draft:
                shutil.copyfile(companion, draft)
