"""The images that belong together, as a correction looks at them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import Cancelled

from .errors import Message
from .image.planes import Planes
from .image.recording import Recording
from .light import Light

SAMPLING = "Sampling frames"
Source = Callable[[], Iterable[Recording]]
"""Opens the recordings of one file, or of one set of layers, each time anew."""


@dataclass(frozen=True)
class Experiment:
    """Images from one instrument. It holds no pixels, however many there are.

    Attributes
    ----------
    as_planes : callable
        Lays a recording out, with the settings and the mask of the step at work.
    sampled : list of int
        The sources that a survey looks at, if there are too many to look at all.
    """

    sources: Sequence[Source]
    as_planes: Callable[[Recording], Planes] | None = None
    sampled: Sequence[int] = ()

    @classmethod
    def of(cls, *recordings: Recording) -> "Experiment":
        """Return the experiment of some recordings that are open already."""
        return cls([lambda: recordings])

    def without(
        self, take_out: Callable[[Iterable[Recording]], Iterable[Recording]]
    ) -> "Experiment":
        """Return it as the next correction sees it, once a light is taken out."""
        sources = [partial(_after, take_out, source) for source in self.sources]
        return replace(self, sources=sources)

    def survey(self) -> Iterator[tuple[int, Planes]]:
        """Yield each image with the number of its source, for a look at all of them.

        One that cannot be opened is passed over. It gets its error when its turn comes.
        """
        assert self.as_planes is not None
        numbers = self.sampled or range(len(self.sources))
        for done, number in enumerate(numbers):
            tell_progress(SAMPLING, done / len(numbers))
            with passing_over_failure():
                for recording in self.sources[number]():
                    with passing_over_failure():
                        yield number, self.as_planes(recording)
        tell_progress(SAMPLING, 1)


class Lights:
    """What a correction has found in an experiment: the light of each image.

    This one finds each image's light on its own. A kind that pools images extends it.

    Attributes
    ----------
    findings : list
        What to tell of the experiment as a whole.
    field : FlatField, optional
        The flat field in use, once there is one that can be saved.
    shares_field : bool
        Whether the first field that an image gives must serve all the others.
    """

    field: Any = None
    shares_field = False

    def __init__(self, light_of: Callable[[Planes], Light]) -> None:
        self._light_of = light_of
        self.findings: list[Message] = []

    def tell(self, finding: Message) -> None:
        """Add a finding about the experiment as a whole."""
        self.findings.append(finding)

    def of(self, images: Iterable[Planes]) -> Iterator[tuple[Planes, Light]]:
        """Yield the images of one source in their order, each with its light."""
        for planes in images:
            yield planes, self._light_of(planes)


@contextmanager
def passing_over_failure() -> Iterator[None]:
    """Go on after any error, but not after a request to stop."""
    try:
        yield
    except Cancelled:
        raise
    except Exception:
        pass


def _after(
    take_out: Callable[[Iterable[Recording]], Iterable[Recording]], source: Source
) -> Iterable[Recording]:
    return take_out(source())
