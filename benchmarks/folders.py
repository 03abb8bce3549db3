"""Measure whether folders are understood, however their files are named.

``python -m benchmarks.folders`` counts the simulated folders whose files are sorted
into exactly their true channels. ``--held-out`` takes conventions that were written
after the rules. ``--scale`` times folders of up to 50,000 files.
"""

# ruff: noqa: E501
import argparse
import os
import time
import tracemalloc
from collections.abc import Callable
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from uuid import UUID

import numpy as np
import tifffile
from scipy import ndimage

from napari_aniso_osmosis.files.folders import described, understand

OFFSET = 100


class Frame(NamedTuple):
    """What a name may tell. All count from 0, and `n` counts the files."""

    view: int
    c: int
    t: int
    z: int
    n: int

    @property
    def well(self) -> str:
        """Each well has two sites."""
        return f"{'BC'[self.view // 2 % 2]}{self.view // 4 + 2:02}"

    @property
    def s(self) -> int:
        """The site in its well, from 1."""
        return self.view % 2 + 1

    @property
    def guid(self) -> str:
        """A number that no other file has."""
        return str(UUID(bytes=np.random.default_rng(self.n).bytes(16))).upper()

    def of(self, words: str) -> str:
        """Return the word for its channel."""
        return words.split(",")[self.c]

    def any(self, words: str) -> str:
        """Return one of some words, as a person's hand varies."""
        return words.split(",")[(self.n * 7 + self.view) % len(words.split(","))]

    def half(self, words: str) -> str:
        """Return one word for the first six views, and another for the rest."""
        return words.split(",")[self.view // 6]


class Convention(NamedTuple):
    """How files are named, and how many channels, times and depths they have."""

    name: Callable[[Frame], str]
    channels: int = 3
    times: int = 1
    depths: int = 1


# fmt: off
CONVENTIONS = {
    "Opera": Convention(lambda f: f"Images/r0{f.view // 2 % 2 + 2}c0{f.view // 4 + 2}f0{f.s}p0{f.z + 1}-ch{f.c + 1}sk1fk1fl1.tiff", depths=2),
    "ImageXpress": Convention(lambda f: f"TimePoint_{f.t + 1}/exp_{f.well}_s{f.s}_w{f.c + 1}{f.guid}.tif", times=2),
    "Yokogawa": Convention(lambda f: f"P1_{f.well}_T0001F00{f.s}L01A0{f.c + 1}Z0{f.z + 1}C0{f.c + 1}.tif", depths=2),
    "IN Cell": Convention(lambda f: f"{f.well[0]} - {f.well[1:]}(fld {f.s} wv {f.of('UV - DAPI,Blue - FITC,Red - Cy5')}).tif"),
    "ArrayScan": Convention(lambda f: f"MFGTMP_150318130001_{f.well}f0{f.s - 1}d{f.c}.TIF"),
    "Cytation": Convention(lambda f: f"{f.well[0]}{int(f.well[1:])}_02_{f.c + 1}_{f.s}_{f.of('DAPI,GFP,Texas Red')}_001.tif"),
    "ScanR": Convention(lambda f: f"data/{f.well}--W{f.view // 2 + 1:05}--P{f.s:05}--Z00000--T00000--{f.of('nuc,mito,golgi')}.tif"),
    "Leica": Convention(lambda f: f"Project_Series{f.view + 1:03}_z{f.z}_ch{f.c:02}.tif", depths=2),
    "ZEN": Convention(lambda f: f"Snap-{f.view + 101}/Snap-{f.view + 101}_c{f.c + 1}_ORG.tif"),
    "NIS-Elements": Convention(lambda f: f"exp_t{f.t + 1}xy{f.view + 1:02}c{f.c + 1}.tif", times=2),
    "Micro-Manager": Convention(lambda f: f"Pos{f.view}/img_{f.t:09}_{f.of('Nuclei,Marker,Reporter')}_000.tif", times=3),
    "MetaMorph": Convention(lambda f: f"run_w{f.c + 1}{f.of('Conf405,Conf488,Conf561')}_s{f.view + 1}_t{f.t + 1}.TIF", times=2),
    "Fiji's split": Convention(lambda f: f"C{f.c + 1}-{f.half('wt,mutant')} embryo {f.view % 6 + 1}.tif"),
    "Incucyte": Convention(lambda f: f"{f.of('Phase,Green,Red')}/VID12_{f.well}_{f.s}_00d0{2 * f.t}h00m.tif", times=2),
    "lasers": Convention(lambda f: f"{f.view + 1}-{f.of('405,488,640')}.tif"),
    "bare numbers": Convention(lambda f: f"{f.view + 1}_{f.c + 1}.tif"),
    "bare numbers, turned": Convention(lambda f: f"img_{f.c}_{f.view}_{f.t}.tif", times=3),
    "letters": Convention(lambda f: f"scan{f.view + 1}{f.of('a,b,c')}.tif"),
    "markers": Convention(lambda f: f"{f.half('ctrl,drug X')} {f.view % 6 + 1} {f.of('Ki67,actin,p53')}.tif"),
    "folders of markers": Convention(lambda f: f"{f.of('lamin,tubulin,vinculin')}/{f.view + 1}.tif"),
    "untidy hand": Convention(lambda f: f"{f.half('Control,treated')}{f.any('_, ,-')}{f.view % 6 + 1}{f.any(' ,_')}{getattr(f.of('dapi,gfp,actin'), f.any('lower,upper,title'))()}.tif"),
    "changing order": Convention(lambda f: f"{f.of('nuc,mem')} cell {f.view}.tif" if f.view % 3 else f"cell{f.view}_{f.of('nuc,mem')}.tif", channels=2),
    "time stamps": Convention(lambda f: f"20240709_{131500 + 7 * f.n}_{f.of('dna,rna,er')}.tif"),
    "running number": Convention(lambda f: f"Image{f.n + 17:04}.tif"),
    "channel by channel": Convention(lambda f: f"IMG_{4000 + 12 * f.c + f.view}.tif", channels=2),
    "c for a condition": Convention(lambda f: f"c{f.view // 6 + 1}_{f.view % 6}_{f.of('x,y,q')}.tif"),
    "w for a well": Convention(lambda f: f"w{f.view // 2 + 1}_s{f.s}_{f.c}.tif"),
    "one channel: wells": Convention(lambda f: f"{f.well}_{f.s}.tif", channels=1),
    "one channel: groups": Convention(lambda f: f"{f.half('control,treated')}-{f.view % 6}.tif", channels=1),
    "one channel: movies": Convention(lambda f: f"movie_{f.view}_{f.t}.tif", channels=1, times=4),
    "one channel: numbers": Convention(lambda f: f"{f.n}.tif", channels=1),
}
HELD_OUT = {
    "EVOS": Convention(lambda f: f"scan_Plate_R_p{f.t:02}_0_{f.well}f{f.s:02}d{f.c}.TIF", times=2),
    "Keyence": Convention(lambda f: f"XY{f.view + 1:02}/Image_XY{f.view + 1:02}_Z{f.z + 1:03}_CH{f.c + 1}.tif", depths=2),
    "Olympus": Convention(lambda f: f"slide {f.view + 1}.oif.files/s_C{f.c + 1:03}Z{f.z + 1:03}.tif", depths=2),
    "Columbus": Convention(lambda f: f"00{f.view // 2 % 2 + 2}00{f.view // 4 + 2}-{f.s}-00100100{f.c + 1}.tif"),
    "BD Pathway": Convention(lambda f: f"Well {f.well}/{f.of('Hoechst,Alexa 488,Mito')} - n{f.s - 1:06}.tif"),
    "Leica's matrix": Convention(lambda f: f"image--L00--S00--U{f.view // 4:02}--V{f.view // 2 % 2:02}--J08--X{f.s - 1:02}--Y00--T00--Z00--C{f.c:02}.ome.tif"),
    "Squid": Convention(lambda f: f"{f.t}/{f.well}_{f.s - 1}_0_{f.of('BF_LED_matrix_full,Fluorescence_405_nm_Ex,Fluorescence_488_nm_Ex')}.tiff", times=2),
    "CODEX": Convention(lambda f: f"1_{f.view + 1:05}_Z{f.z + 1:03}_CH{f.c + 1}.tif", depths=2),
    "Prairie": Convention(lambda f: f"TSeries-{f.view + 1:03}_Cycle00001_Ch{f.c + 2}_{f.t + 1:06}.ome.tif", channels=2, times=3),
    "Celigo": Convention(lambda f: f"Well_{f.well[0]}{int(f.well[1:])}_Ch{f.c + 1}_{f.s}um.tif"),
    "German": Convention(lambda f: f"Maus {f.view // 3 + 1} Schnitt {f.view % 3 + 1} {f.of('Kerne,grün,Gefäße')}.tif"),
    "no marks": Convention(lambda f: f"{f.half('wt,ko')}{f.view % 6 + 1}{f.of('dapi,neun,gfap')}.tif"),
    "a tagged protein": Convention(lambda f: f"{f.half('GFP-Rab5,GFP-Rab7')} cell {f.view % 6 + 1} ({f.of('nuc,endo,lyso')}).tif"),
    "doses": Convention(lambda f: f"2024-03-01 HeLa {('0', '0.5', '10')[f.view // 4]}uM #{f.view % 4 + 1} {f.of('CD3,CD4,CD8')}{' redo' * (f.view == 5)}.tif"),
    "one channel: a dye in all": Convention(lambda f: f"day {f.view // 4} dish{f.view % 4} GFP.tif", channels=1),
    "one channel: tiles": Convention(lambda f: f"tile_x{f.view % 4:03}_y{f.view // 4:03}.tif", channels=1),
}
# fmt: on


def light(channel: int, side: int, seed: int = 0) -> np.ndarray:
    """Return a channel's vignette. Each lies to another side."""
    rng = np.random.default_rng([seed, channel])
    angle = 2.1 * channel + seed + rng.uniform(-0.3, 0.3)
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    squared = (y - 0.35 * np.sin(angle)) ** 2 + (x - 0.35 * np.cos(angle)) ** 2
    vignette = np.exp(-rng.uniform(0.15, 0.35) * squared)
    return vignette / vignette.mean()


def specimen(kind: str, side: int, *seed: int) -> np.ndarray:
    """Return "sparse" cells on a dim background, or "dense" tissue."""
    rng = np.random.default_rng(seed)
    if kind == "dense":
        return 600 * np.exp(
            4 * ndimage.gaussian_filter(rng.normal(size=(side, side)), 2)
        )
    spots = np.zeros((side, side))
    count = rng.integers(8, 24)
    spots[*rng.integers(0, side, (2, count))] = rng.uniform(0.5, 1.5, count)
    return rng.uniform(90, 110) + 6e4 * ndimage.gaussian_filter(spots, 2.5)


def write_folder(
    folder: Path,
    convention: Convention,
    seed: int = 0,
    kind: str = "sparse",
    *,
    related: bool = True,
    side: int = 96,
) -> dict[Path, Frame]:
    """Write 12 views, half of them 1.4 times as bright. Return what each file is.

    The channels of a view show the same cells if they are `related`.
    """
    rng = np.random.default_rng(seed)
    gains = np.exp(rng.uniform(-0.7, 0.7, convention.channels))
    counts = 12, convention.times, convention.channels, convention.depths
    frames = {}
    for n, (view, t, c, z) in enumerate(product(*map(range, counts))):
        scene = specimen(kind, side, seed, view, 0 if related else c)
        scene = ndimage.gaussian_filter(scene, z) * 0.9**t * (1.4 if view > 5 else 1)
        pixels = OFFSET + rng.poisson(scene * gains[c] * light(c, side, seed))
        path = folder / convention.name(frame := Frame(view, c, t, z, n))
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, pixels.astype(np.uint16))
        frames[path] = frame
    return frames


def verdict(folder: Path, frames: dict[Path, Frame]) -> tuple[str, str]:
    """Return "right", "split" or "pooled", and what was understood."""
    contents = understand([folder])
    pairs = {
        (it.place.acquisition, it.place.channel, frames[it.path].c)
        for it in contents.members
    }
    found, true = {pair[:2] for pair in pairs}, {frame.c for frame in frames.values()}
    outcome = "right" if len(pairs) == len(true) else "split"
    if len(contents.members) < len(frames):
        outcome = "lost"
    said = described(contents) + " (in doubt)" * bool(contents.doubts)
    return "pooled" if len(found) < len(pairs) else outcome, said


def count_right(conventions: dict[str, Convention], seeds: range) -> None:
    """Print how each convention fares, over specimens and seeds."""
    total = []
    for name, convention in conventions.items():
        outcomes = []
        for seed, kind, related in product(seeds, ("sparse", "dense"), (True, False)):
            with TemporaryDirectory() as folder:
                frames = write_folder(
                    Path(folder), convention, seed, kind, related=related
                )
                outcomes.append(verdict(Path(folder), frames))
        total += [outcome for outcome, _ in outcomes]
        wrong = [outcome for outcome in outcomes if outcome[0] != "right"]
        print(
            f"{name}: {len(outcomes) - len(wrong)} of {len(outcomes)}; {outcomes[0][1]}"
        )
        for outcome, said in sorted(set(wrong)):
            print(f"    {outcome}: {said}")
    print(", ".join(f"{total.count(it)} {it}" for it in sorted(set(total))))


def scale() -> None:
    """Print the CPU time and the memory that it takes to understand larger folders."""
    for wells in (260, 1042, 4167):
        with TemporaryDirectory() as name:
            folder, count = Path(name), 0
            originals = write_folder(folder / ".few", CONVENTIONS["bare numbers"])
            few = {(it.view, it.c): path for path, it in originals.items()}
            for well, site, c in product(range(wells), range(4), range(3)):
                own = f"{'ABCDEFGHIJKLMNOP'[well % 16]}{well // 16 % 24 + 1:02}"
                path = folder / f"plate{well // 384}" / f"run_{own}_{site}_{c}.tif"
                path.parent.mkdir(exist_ok=True)
                os.link(few[(5 * well + site) % 12, c], path)
                count += 1
            start = time.process_time()
            said = described(understand([folder]))
            seconds = time.process_time() - start
            tracemalloc.start()
            understand([folder])
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        print(f"{count:,} files: {seconds:.1f} s of CPU, {peak / 1e6:.0f} MB. {said}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--scale", action="store_true")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3))
    options = parser.parse_args()
    if options.scale:
        scale()
    else:
        count_right(
            HELD_OUT if options.held_out else CONVENTIONS, range(*options.seeds)
        )
