"""Take a folder as the instrument wrote it, and know what belongs together.

`listing` finds the files, and `strays` those that are no frames. What a frame shows is
told by its own `headers`, by the instrument's `indexes`, and by the fields of the
`names`, in that order of trust. Where the names leave it open, the frames' `looks`
decide. `contents` puts all that together, and `opened` makes one lazy array of it.
"""

from .contents import Contents, Member, understand
from .listing import images_in, is_folder
from .opened import OpenedExperiment, open_path
from .roles import Channels, channels_of
from .stacks import Stack, stacks_of
from .wording import described, doubted

__all__ = [
    "Channels",
    "Contents",
    "Member",
    "OpenedExperiment",
    "Stack",
    "channels_of",
    "described",
    "doubted",
    "images_in",
    "is_folder",
    "open_path",
    "stacks_of",
    "understand",
]
