"""The declaration of a kind of correction. All three ways in follow from it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .experiment import Experiment, Lights
from .image.planes import Planes
from .light import Light
from .settings import OwnSettings

Rehearsal = Callable[[], Iterable[Planes]]


class MaskFlag(NamedTuple):
    """A flag that gives the command a mask, and the settings that it implies."""

    name: str
    help: str
    implies: Mapping[str, Any] = {}


class MaskUse(NamedTuple):
    """The mask that a kind takes, in the words of each way in.

    Attributes
    ----------
    noun : str
        What an error calls it.
    nothing : str, optional
        The widget's entry for running with none, if that can be done.
    add_text : str
        On the button that adds a layer to paint on.
    or_settings : tuple of str
        Those that stand in for it.
    """

    noun: str
    flags: Sequence[MaskFlag]
    label: str
    tooltip: str
    nothing: str | None
    add_text: str
    or_settings: tuple[str, ...] = ()


class Demo(NamedTuple):
    """A sample, by its name in the manifest, and the settings that correct it."""

    sample: str
    caption: str
    settings: Mapping[str, Any] = {}


@dataclass(frozen=True, kw_only=True, eq=False)
class Correction:
    """One kind of uneven light, and how it is corrected.

    Attributes
    ----------
    name : str
        In stored settings.
    find : callable
        Takes an `Experiment`, and as keywords what else the step uses, such as a
        `field`. It returns the `Lights`.
    order : int
        Its place in a chain: lower ones come first.
    call, command : str
        The names of its public function and of its command. The widget's title is the
        function's name in words.
    purpose : str
        One sentence, for the widget and for the command's help.
    instruction : str
        What the widget asks for at first.
    done : str
        What a result layer's name says of this step.
    sign : str
        That an image has this fault, to be told when another kind finds nothing. A
        kind that needs the user's hand has none.
    is_clear : callable
        Whether a light that it has found is worth telling of in that way.
    added : str
        If its light is added to the specimen's, and is no gain: what that is called.
        The widget then shows it as a layer, in the place of the gain.
    own_field : str, optional
        If it takes a known flat field: the widget's entry for taking none.
    takes_tiles : bool
        Whether it wants the raw tiles of a scan apart, and not joined.
    takes_stacks : bool
        Whether it works along time or depth. Files that are the planes of one stack
        are then joined, and a volume at one time is taken as a whole.
    before_stitching : bool
        Whether it is the one that evens out raw tiles when they are stitched.
    scopes : tuple of str
        Which planes the widget offers: "all", "plane", "shared" or "volume".
    basic : tuple of str
        The settings that the widget shows at once. The rest fold away.
    implied_by_format : dict
        For older formats of stored settings, what they mean by leaving one out.
    rehearsals : tuple of functions
        Each yields tiny images, whose correction compiles the kernels. The first
        covers the usual run, and the second is a part that can compile beside it. Any
        others cover further uses.
    """

    name: str
    settings: type[OwnSettings]
    find: Callable[..., Lights]
    order: int
    call: str
    command: str
    purpose: str
    instruction: str
    done: str
    rehearsals: Sequence[Rehearsal]
    demos: Sequence[Demo]
    sign: str = ""
    is_clear: Callable[[Light], bool] = lambda light: bool(light.pieces)
    added: str = ""
    mask: MaskUse | None = None
    own_field: str | None = None
    takes_tiles: bool = False
    before_stitching: bool = False
    takes_stacks: bool = False
    scopes: tuple[str, ...] = ("all", "plane")
    basic: tuple[str, ...] = ()
    implied_by_format: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """Of its widget."""
        return self.call.replace("_", " ").capitalize()


def each_on_its_own(light_of: Callable[..., Light]) -> Callable[..., Lights]:
    """Return the `find` of a kind whose images tell nothing about each other."""

    def find(experiment: Experiment, **uses: Any) -> Lights:
        return Lights(lambda planes: light_of(planes, **uses))

    return find
