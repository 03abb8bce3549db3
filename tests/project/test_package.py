"""The package as others install and import it."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import rms
from PIL import Image
from skimage import data

from napari_aniso_osmosis.corrections import CORRECTIONS

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "src" / "napari_aniso_osmosis"
# From the top down. A folder imports only from the levels below its own.
LEVELS = {
    "": [
        {"cli"}, {"widgets"}, {"__init__"}, {"api"}, {"files"}, {"pipeline"},
        {"corrections"}, {"core"}, {"numerics"}, {"samples"},
    ],
    "corrections": [
        {"__init__"}, set(CORRECTIONS), {"shading"},
    ],
    "corrections.shadow": [
        {"__init__"}, {"painted"}, {"hard", "soft"}, {"edges"}, {"osmosis"},
        {"orientation"}, {"settings"},
    ],
    "core": [
        {"correction"}, {"experiment"}, {"light"}, {"timeline"}, {"relighting"},
        {"image", "evidence"}, {"camera"}, {"settings", "report"}, {"errors"},
    ],
}  # fmt: skip
SOLVE = """
import numpy as np
import napari_aniso_osmosis as plugin
image = np.repeat([[100.0, 40.0]], 8, axis=0).repeat([12, 6], axis=1)
print(plugin.remove_shadow(image, [abs(np.arange(18) - 11.5) < 2] * 8).min().round(1))
"""
# Of the corrections, this one has the least to compile.
LEVEL = """
import numpy as np
from numba.core import event
import napari_aniso_osmosis as plugin
plane = np.random.default_rng(0).uniform(100, 200, (64, 64))
with event.install_recorder("numba:compile") as compiled:
    result = plugin.level_stack(np.array([plane, plane / 2, plane / 4]), dark_level=0)
assert compiled.buffer
print((result[2] / result[0]).mean().round(2))
"""


def python(*arguments, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def imports():
    """Yield each import within the package, as two lists of names from its top."""
    for path in SOURCE.rglob("*.py"):
        module = [*path.relative_to(SOURCE).with_suffix("").parts]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                start = [SOURCE.name, *module][: -node.level] if node.level else []
                top, *source = start + (node.module.split(".") if node.module else [])
                for name in node.names if top == SOURCE.name else ():
                    yield module, [*source, name.name]


def test_imports_point_one_way():
    found = list(imports())
    for folder, levels in LEVELS.items():
        depth = {name: at for at, names in enumerate(levels) for name in names}
        within = folder.split(".") if folder else []
        for module, source in found:
            if module[: len(within)] == source[: len(within)] == within:
                own, other = module[len(within)], source[len(within)]
                other = other if other in depth else "__init__"
                assert own == other or depth[other] > depth[own], (module, source)


def test_top_of_the_package_shows_the_design():
    names = {path.stem for path in SOURCE.iterdir()} - {"py", "__pycache__"}
    assert names == set().union(*LEVELS[""])
    assert len(names) <= 10


def test_library_and_command_need_neither_napari_nor_qt():
    code = "import sys, napari_aniso_osmosis.cli; print(*sys.modules)"
    assert not {"napari", "magicgui", "qtpy", "dask"} & set(python("-c", code))


def test_works_where_no_cache_can_be_written(tmp_path):
    # Files stand where the folders would be, which stops even the superuser.
    package, blocked = tmp_path / SOURCE.name, tmp_path / "blocked"
    shutil.copytree(SOURCE, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    blocked.touch()
    homes = "HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"
    places = dict.fromkeys(homes, str(blocked / "cache"))
    code = f"{LEVEL}\nassert {tmp_path.name!r} in plugin.__file__"
    assert python("-c", code, cwd=tmp_path, **places) == ["1.0"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_napari_finds_it_outside_the_checkout(source, tmp_path):
    copy, site = tmp_path / "checkout", tmp_path / "site"
    shutil.copytree(ROOT / "src", copy / "src", ignore=shutil.ignore_patterns("__pyc*"))
    for name in ("pyproject.toml", "napari.yaml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, copy)
        (target,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test"]
        for command in (
            ["init"],
            ["add", "."],
            ["commit", "--no-gpg-sign", "-m", "All"],
        ):
            subprocess.run([*git, *command], check=True, capture_output=True)
        target = f"git+{copy.as_uri()}"
    python("-m", "pip", "install", "--no-deps", "--target", site, target)
    shutil.rmtree(copy / "src")
    code = f"""{SOLVE}
from npe2 import PluginManifest
manifest = PluginManifest.from_distribution("napari-aniso-osmosis")
manifest.validate_imports()
for path in (plugin.__file__, manifest._source_file):
    assert {tmp_path.name!r} in str(path)
print(len(manifest.contributions.widgets), *manifest.contributions.menus)
"""
    # On so small an image, the kernels run sooner than they would compile.
    assert python("-c", code, cwd=site, NUMBA_DISABLE_JIT="1") == [
        "100.0",
        "10",
        "napari/file/io_utilities",
        *(f"napari/layers/{menu}" for menu in ("filter", "measure", "segment")),
    ]
    assert (site / SOURCE.name / "py.typed").exists()


def test_demo_with_no_display_writes_before_and_after(tmp_path):
    code = "from napari_aniso_osmosis.cli import main; raise SystemExit(main(['demo']))"
    no_display = {"DISPLAY": "", "WAYLAND_DISPLAY": ""}
    if sys.platform != "linux":
        no_display["QT_QPA_PLATFORM"] = "offscreen"
    python("-c", code, cwd=tmp_path, **no_display)
    picture = np.asarray(Image.open(tmp_path / "aniso-osmosis-demo.png"), float)
    before, after = picture[36:420], picture[-384:]
    truth = np.asarray(Image.fromarray(data.immunohistochemistry()).resize((384, 384)))
    assert rms(after[:, :384] - truth) < 5 < 30 < rms(before[:, :384] - truth)
    assert all(rms(it) > 10 for it in np.array_split(after - before, 7, axis=1))
