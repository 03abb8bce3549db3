"""Build the manual into build/manual. A warning or a broken link fails the build.

With `--links`, check the addresses on the web as well.
"""

import os
import sys

from environment import ROOT, install, run

if __name__ == "__main__":
    os.chdir(ROOT)
    install("all,test")
    sphinx = ["python", "-m", "sphinx", "--fail-on-warning", "--fresh-env", "--quiet"]
    status = run([*sphinx, "docs", "build/manual"])
    if "--links" in sys.argv:
        status |= run([*sphinx, "--builder", "linkcheck", "docs", "build/links"])
    if not status:
        print(f"Open {ROOT / 'build' / 'manual' / 'index.html'}")
    sys.exit(status)
