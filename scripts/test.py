"""Install the plugin into .venv, and run all tests. Arguments go to pytest."""

import os
import sys

from environment import ROOT, install, prepare_display, run

if __name__ == "__main__":
    os.chdir(ROOT)
    screen = prepare_display()
    install("all,test")
    sys.exit(run(["python", "-m", "pytest", *sys.argv[1:]], screen))
