"""Follow the manual's pages in a real viewer, and save their pictures."""

import contextlib
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from manual_viewer import IMAGES, Reader
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtTest import QTest

from napari_aniso_osmosis import evolve, remove_shadow
from napari_aniso_osmosis.cli import demo
from napari_aniso_osmosis.samples.simulation import blob, shade


def shadow() -> Reader:
    """Click on a shadow, and record its time steps as an animation too."""
    reader = Reader("shadow", "histology", "Remove shadow")
    reader.viewer.layers.remove("histology boundary")
    reader.screenshot()
    reader.press("Click on a shadow")
    QTest.qWait(200)
    frames = [reader.window()]

    def record(event: Any) -> None:  # A wait would let the next frames pass.
        event.value.events.data.connect(lambda: frames.append(reader.window()))

    reader.viewer.layers.events.inserted.connect(record)
    reader.click(256, 256)
    reader.wait()
    reader.screenshot()
    _animate([*frames, reader.window()])
    reader.save_before_and_after()
    reader.press("Show the original")
    reader.screenshot()
    return reader


def _animate(frames: list[Image.Image]) -> None:
    frames = [frame.resize((960, 570), Image.Resampling.LANCZOS) for frame in frames]
    palette = Image.fromarray(np.vstack([frames[0], frames[-1]])).quantize(255)
    first, *rest = (frame.quantize(palette=palette, dither=0) for frame in frames)
    times = [1500, *[250] * (len(rest) - 1), 2500]
    path = IMAGES / "demo.gif"
    first.save(path, save_all=True, append_images=rest, duration=times, loop=0)


def soft_shadow() -> Reader:
    """Remove a soft shadow under the sample's paint."""
    reader = Reader("soft-shadow", "dust", "Remove shadow")
    reader.layer("area").visible = False
    reader.screenshot()
    reader.press("Add a boundary layer")
    reader.choose("Soft shadow")
    reader.screenshot()
    reader.press("Run")
    reader.screenshot()
    reader.save_before_and_after()
    return reader


def flat_field() -> Reader:
    """Flatten some fields, and look at their flat field."""
    reader = _run("flat-field", "frames", "Flatten field")
    reader.layer("flat field").visible = True
    reader.screenshot()
    return reader


def stack() -> Reader:
    """Level a time-lapse, with its last frame on display."""
    return _run("stack", "bleaching", "Level stack", plane=29)


def mosaic() -> Reader:
    """Level a mosaic, and hide its tiles."""
    reader = _run("mosaic", "vignetted", "Level mosaic")
    reader.layer("tiles").visible = False
    reader.screenshot()
    return reader


def stripes() -> Reader:
    """Remove stripes, and look at the gain."""
    reader = _run("stripes", "striped", "Remove stripes")
    for text in ("Advanced", "Add a gain layer", "Run"):
        reader.press(text)
    reader.screenshot()
    return reader


def one_image() -> Reader:
    """Flatten a single picture."""
    return _run("one-image", "uneven", "Flatten field")


def haze() -> Reader:
    """Subtract a haze, and look at it."""
    reader = _run("haze", "hazy", "Subtract haze")
    reader.layer(" haze").visible = True
    reader.screenshot()
    return reader


def experiment() -> Reader:
    """Flatten both channels of a plate."""
    reader = Reader("experiment", "plate", "Flatten field")
    reader.screenshot()
    reader.press("Use all 2 channels")
    reader.press("Run")
    reader.screenshot()
    return reader


def _run(page: str, sample: str, widget: str, plane: int | None = None) -> Reader:
    reader = Reader(page, sample, widget)
    if plane is not None:
        reader.viewer.dims.set_current_step(0, plane)
    reader.screenshot()
    reader.press("Run")
    reader.screenshot()
    reader.save_before_and_after()
    return reader


def histograms() -> None:
    """Run the worked experiment's own code, and plot what it measures."""
    page, found = (IMAGES.parent / "experiment.md").read_text("utf-8"), {}
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found)
    figure = Figure((9, 3), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    bins, is_treated = np.linspace(200, 1400, 60), found["is_treated"]
    for axes, title, key in (left, "Raw", "before"), (right, "Corrected", "after"):
        for group, chosen in ("Untreated", ~is_treated), ("Treated", is_treated):
            axes.hist(found[key][chosen], bins, alpha=0.6, label=group)
        axes.set(title=title, xlabel="Reporter above background (counts)")
    left.set_ylabel("Cells")
    left.legend()
    figure.savefig(IMAGES / "experiment-3.png")


def osmosis() -> None:
    """Draw the paper's idea on slanted stripes."""
    rows, columns = np.indices((128, 128))
    distance = blob(rows.shape)
    image = shade(
        150 + 70 * np.sin((columns + rows / 2) / 2.5), distance < 0, 0.35, 0.7
    )
    band, known = abs(distance) < 4, {"dark_level": 0, "mask_kind": "boundary"}
    steps = evolve(image, band, [400, 4000, np.inf], **known)
    titles = "Light flows in", "Later", "The result"
    panels = {
        "The image f": image,
        "The band, where d = 0": image,
        **{title: frame for title, (_, frame) in zip(titles, steps, strict=True)},
        "Without W": remove_shadow(image, band, epsilon=1, **known),
    }
    figure = Figure((9, 6.4), layout="constrained")
    grid = figure.subplots(2, 3).ravel()
    for axes, (title, values) in zip(grid, panels.items(), strict=True):
        axes.imshow(values, "gray", vmin=0, vmax=255)
        axes.set(title=title, xticks=[], yticks=[])
    grid[1].imshow(np.where(band, 1.0, np.nan), "cool", alpha=0.7)
    figure.savefig(IMAGES / "osmosis.png", dpi=90)


def kinds() -> None:
    """Save the demo's picture, compressed."""
    with TemporaryDirectory() as folder:
        demo.run(path := Path(folder, "kinds.png"))
        Image.open(path).save(IMAGES / "kinds.jpg", quality=88)


if __name__ == "__main__":
    kinds()
    osmosis()
    histograms()
    pages = shadow, soft_shadow, one_image, haze, flat_field, stack, mosaic, stripes
    for follow in *pages, experiment:
        follow().viewer.close()
