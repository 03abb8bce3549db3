"""Set up a fresh machine: a virtual environment, Qt's libraries and a display."""

import ctypes
import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LOWEST = "--lowest" in sys.argv  # the oldest versions that pyproject.toml allows
VENV = ROOT / (".venv-lowest" if LOWEST else ".venv")
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")

# What Qt and OpenGL load on Linux, and the Debian package that has it.
_LIBRARIES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-xinerama.so.0": "libxcb-xinerama0",
}


def is_headless() -> bool:
    """Return whether this is Linux with no display."""
    return sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )


def install(extras: str) -> None:
    """Install the checkout into .venv, unless that is done and up to date."""
    if sys.version_info < (3, 11):  # noqa: UP036 - any Python may start this script
        sys.exit("Python 3.11 or newer is needed. Run this script with one.")
    files = (ROOT / "pyproject.toml").read_bytes() + (ROOT / "napari.yaml").read_bytes()
    stamp = VENV / f"installed-{hashlib.sha256(files + extras.encode()).hexdigest()}"
    if stamp.exists():
        return
    if not shutil.which("pip", path=PROGRAMS):
        if not importlib.util.find_spec("ensurepip"):
            _install_packages([f"python3.{sys.version_info.minor}-venv"])
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    print(f"Installing into {VENV}. The first time takes a few minutes.", flush=True)
    target, pins = f"{ROOT}[{extras}]", _lowest_versions() if LOWEST else []
    if run(["python", "-m", "pip", "install", "--quiet", "-e", target, *pins]):
        sys.exit("The installation failed, for the reason that pip gives above.")
    stamp.touch()


def _lowest_versions() -> list[str]:
    import tomllib  # Only here, so that an old Python still gets its message.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def prepare_display() -> list[str]:
    """Install what a viewer needs. Return the prefix that gives a command a screen."""
    if sys.platform != "linux":
        return []
    missing = [package for name, package in _LIBRARIES.items() if not _loads(name)]
    prefix = []
    if is_headless():
        prefix = [
            "xvfb-run",
            "--auto-servernum",
            "-s",
            "-noreset -screen 0 1600x1000x24",
        ]
        tools = {"xvfb-run": "xvfb", "xauth": "xauth"}
        missing += [
            package for name, package in tools.items() if not shutil.which(name)
        ]
    if missing:
        _install_packages([*missing, "libgl1-mesa-dri", "fonts-dejavu-core"])
    return prefix


def run(command: list[str], prefix: list[str] | None = None) -> int:
    """Run one of the environment's programs, and return its exit status."""
    program = shutil.which(command[0], path=PROGRAMS) or command[0]
    return subprocess.call([*(prefix or []), program, *command[1:]])


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _install_packages(packages: list[str]) -> None:
    line = f"apt-get update && apt-get install -y {' '.join(packages)}"
    sudo = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
    if all(map(shutil.which, ["apt-get", *sudo[:1]])):
        print(f"Installing system packages: {' '.join(packages)}", flush=True)
        command = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "sh", "-c", line]
        if subprocess.call(command, stdout=subprocess.DEVNULL) == 0:
            return
    sys.exit(
        "System packages are missing. Run this line, or its equivalent on your "
        f"distribution, and start again:\n\n    sudo sh -c '{line}'"
    )
