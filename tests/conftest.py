import os
import tempfile

from hypothesis import settings

# The viewer tests must neither read nor write the user's own napari settings.
_CONFIG = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = os.path.join(_CONFIG.name, "settings.yaml")

# Seeded, and with no deadline because the first example may compile.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")
