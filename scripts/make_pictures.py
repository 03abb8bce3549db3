"""Record the manual's pictures from a real viewer, into docs/images."""

from pathlib import Path
from tempfile import TemporaryDirectory

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest

from napari_aniso_osmosis.cli import demo
from napari_aniso_osmosis.samples import histology

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
PLUGIN = "napari-aniso-osmosis"


def main() -> None:
    """Paint the histology sample's boundary, run, and save what the window shows."""
    viewer = napari.Viewer()
    viewer.window.resize(1120, 640)
    (image, *_), (boundary, *_) = histology()
    viewer.add_image(image, name="histology")
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Remove shadow")
    QTest.qWait(500)
    viewer.reset_view()
    frames: list[tuple[Image.Image, int]] = []

    def shoot(milliseconds: int, *, settle: bool = True) -> None:
        if settle:
            QTest.qWait(30)
        picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
        frames.append((picture.convert("RGB"), milliseconds))

    shoot(900)
    widget.add_button.native.click()
    labels = widget.mask.value
    labels.opacity = 0.8
    rows, columns = np.indices(boundary.shape) - len(boundary) / 2
    for angle in np.linspace(-np.pi, np.pi, 9)[1:]:
        labels.data = boundary * (np.arctan2(rows, columns) <= angle)
        shoot(120)
    shoot(600)
    before = frames[-1][0]

    # Each frame as it arrives, since a wait would let the next ones pass.
    viewer.layers.events.inserted.connect(
        lambda event: event.value.events.data.connect(lambda: shoot(250, settle=False))
    )
    widget.run_button.native.click()
    while widget.task is not None:
        QTest.qWait(5)
    shoot(2500)
    pictures, durations = zip(*frames, strict=True)
    both = Image.fromarray(np.vstack([before, pictures[-1]]))
    palette = both.quantize(255)
    first, *rest = (it.quantize(palette=palette, dither=0) for it in pictures)
    first.save(
        IMAGES / "demo.gif",
        save_all=True,
        append_images=rest,
        duration=durations,
        loop=0,
    )
    pictures[-1].save(IMAGES / "viewer.png", optimize=True)
    viewer.close()


def kinds() -> None:
    """Save the demo's picture, compressed."""
    with TemporaryDirectory() as folder:
        demo.run(path := Path(folder, "kinds.png"))
        Image.open(path).save(IMAGES / "kinds.jpg", quality=88)


if __name__ == "__main__":
    kinds()
    main()
