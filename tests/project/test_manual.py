"""The manual's examples run, and print what it says."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import assert_relit, inside, scene
from PIL import Image

import napari_aniso_osmosis
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.pipeline import history

ROOT = Path(__file__).parents[2]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def pages_with(snippet):
    pages = [page for page, text in PAGES.items() if snippet in text]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("```python")
def test_python_examples(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(PAGES[page], "python")), {})
    assert capsys.readouterr().out == "".join(blocks(PAGES[page], "text"))


@pages_with("\naniso-osmosis remove")
def test_command_examples(page, tmp_path, monkeypatch):
    image, band, truth = scene()
    monkeypatch.chdir(tmp_path)
    for name, data in {"scan": image, "images/a": image, "masks/a": band}.items():
        Path(name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(f"{name}.tif", data)
    Image.fromarray(band).save("edge.png")
    Image.fromarray(np.uint8(inside(band.shape, 0))).save("tiles.png")
    pattern = r"^aniso-osmosis (remove .*--(?:boundary|regions) .*)"
    for line in re.findall(pattern, PAGES[page], re.MULTILINE):
        *_, output = arguments = shlex.split(line)
        assert main(arguments) == 0
        assert_relit(tifffile.imread(re.sub("/$", "/a.tif", output)), truth)


@pages_with("```json")
def test_settings_example(page):
    (text,) = blocks(PAGES[page], "json")
    assert history.from_json(text) == Settings.of(
        Shadow, keep_texture=True, dark_level=100
    )


@pages_with("](")
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"]\((?!http)([^#)]+)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / path).resolve()
        assert target.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in PAGES[target].lower()


@pages_with("\naniso-osmosis ")
def test_every_command_line_has_known_flags(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^aniso-osmosis (.*)", PAGES[page], re.MULTILINE):
        assert main(shlex.split(line)) == 1  # A flag that is unknown would exit with 2.
        assert "usage:" not in capsys.readouterr().err


def test_the_reference_has_every_public_name():
    listed = re.findall(r"auto\w+:: (\w+)", PAGES[ROOT / "docs" / "api.md"])
    assert sorted(listed) == sorted(napari_aniso_osmosis.__all__)
