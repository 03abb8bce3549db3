"""Start a second Python that sees the same packages."""

import os
import subprocess
import sys


def start_python(code: str) -> subprocess.Popen[bytes]:
    """Run `code` with pipes for its input and output, or raise `OSError`.

    Unlike multiprocessing, this neither runs the user's script again nor forks threads.
    """
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("This application has no Python to start.")
    paths = os.pathsep.join(filter(None, map(str, sys.path)))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": paths},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
