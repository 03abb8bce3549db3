import os

from hypothesis import settings

# With no file for its settings, napari neither reads nor writes the user's own.
os.environ["NAPARI_CONFIG"] = ""

# Seeded, and with no deadline because the first example may compile.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")
