"""Install the plugin into .venv, and run the tests. Arguments go to pytest.

With none, all tests run on several cores. `--quick` leaves out those of the viewer,
the packaging, the files and the command, and those that are marked slow.
`--lowest` tests the oldest dependencies that we allow, in an environment of its own.
It leaves out the viewer's tests, as napari 0.6.6 itself crashes under Xvfb once a
Labels layer has been deleted.
"""

import os
import sys

from environment import LOWEST, ROOT, install, prepare_display, run

LONG = "widgets", "project", "files", "cli"
QUICK = [*(f"--ignore=tests/{folder}" for folder in LONG), "-m", "not slow"]

if __name__ == "__main__":
    os.chdir(ROOT)
    screen = prepare_display()
    install("all,test-lowest" if LOWEST else "all,test")
    arguments = [argument for argument in sys.argv[1:] if argument != "--lowest"]
    if arguments in ([], ["--quick"]):
        parallel = ["-n", "auto", "--maxprocesses=4", "--dist=worksteal"]
        arguments = parallel + QUICK * len(arguments)
        arguments += ["--ignore=tests/widgets"] * LOWEST
    sys.exit(run(["python", "-m", "pytest", *arguments], screen))
