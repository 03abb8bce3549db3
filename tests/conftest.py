from hypothesis import settings

# Seeded, and with no deadline because the first example may compile.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")
