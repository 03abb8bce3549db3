"""Install the plugin into .venv, and run its demo."""

import sys

from environment import install, is_headless, prepare_display, run

if __name__ == "__main__":
    install("all")
    if not is_headless():
        prepare_display()
    sys.exit(run(["aniso-osmosis", "demo", *sys.argv[1:]]))
