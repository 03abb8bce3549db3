"""Profiles as other programs save them, dark frames alone, and other binnings."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from benchmarks.frames import OFFSET, experiment, specimens
from napari_aniso_osmosis import (
    FlatField,
    OsmosisWarning,
    flatten_field,
    level_mosaic,
    load_flat_field,
)
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.corrections.shading.matching import named_as, places_by_name

RNG = np.random.default_rng(0)
Y, X = np.mgrid[-1:1:96j, -1:1:96j]
LIGHTS = np.array([1 / (1 + (Y**2 + (X - at) ** 2) / 4) ** 2 for at in (-0.5, 0.5)])
LIGHTS /= LIGHTS.mean(axis=(1, 2), keepdims=True)
LIGHT = LIGHTS[0]
DARK = 100 + 10 * Y
TRUTH = RNG.uniform(200, 900, (3, 2, 96, 96))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = np.float32(DARK + TRUTH * LIGHTS)
    tifffile.imwrite("one.tif", raw[:, 0], photometric="minisblack")
    names = {"axes": "TCYX", "Channel": {"Name": ["GFP", "DAPI"]}}
    tifffile.imwrite("two.ome.tif", raw, metadata=names)
    tifffile.imwrite("dark.tif", np.float32(DARK))
    Path("profiles").mkdir()


def flattened(line):
    assert main(f"flatten {line} --overwrite -o out.tif".split()) == 0
    return tifffile.imread("out.tif")


def assert_true(result, truth=TRUTH[:, 0], within=1e-3):
    np.testing.assert_allclose(result - 100, truth, within)


def shot(light):
    return (RNG.poisson(light) + DARK).round().astype("u2")


PROFILES = {
    "cellprofiler.npy": np.float32(LIGHT / LIGHT.min()),
    "median.npy": LIGHT / np.median(LIGHT),
    "basic.tif": np.float32(LIGHT),
    "any_scale.tif": np.float32(0.07 * LIGHT),
    "fractal.png": np.uint16(np.rint(65535 * LIGHT / LIGHT.max())),
    "twelve_bits.tif": np.uint16(np.rint(4095 * LIGHT / LIGHT.max())),
}


@pytest.mark.parametrize("name", PROFILES)
def test_no_dark_is_taken_off_a_profile(name):
    profile = PROFILES[name]
    if name.endswith(".npy"):
        np.save(name, profile)
    else:
        Image.fromarray(profile).save(name)
    for flag in ("--flat", "--fields"):
        assert_true(flattened(f"one.tif {flag} {name} --dark dark.tif"))
    raw = tifffile.imread("one.tif")
    assert_true(flatten_field(raw, load_flat_field(name, dark="dark.tif")))
    assert_true(flatten_field(raw, FlatField.from_references(profile, DARK)))


@pytest.mark.parametrize("scale", [1, 65535])
def test_a_recording_keeps_its_dark_though_its_mean_is_round(scale):
    bright = np.mean([shot(923 * LIGHT) for _ in range(16)], axis=0)
    bright = np.rint(bright + 1023 - bright.mean())
    field = FlatField.from_references(bright / scale, DARK / scale)
    assert np.std(field.flat / LIGHT) < 0.012 < np.std(bright / 1023 / LIGHT)


@pytest.mark.parametrize("scale", [1, 20_000])
def test_pages_serve_a_channel_each(scale):
    pages = np.float32(LIGHTS if scale == 1 else DARK + scale * LIGHTS)
    tifffile.imwrite("ffp.tif", pages, imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite("dfp.tif", np.float32([DARK, DARK]))
    assert_true(flattened("two.ome.tif --flat ffp.tif --dark dfp.tif"), TRUTH)


def test_pages_of_a_profile_are_never_averaged(capsys):
    tifffile.imwrite("ffp.tif", np.float32(LIGHTS))
    assert main(["flatten", "one.tif", "--flat", "ffp.tif", "-o", "out.tif"]) == 1
    assert "has 2 channels, and the image has 1" in capsys.readouterr().err


def test_files_go_to_the_channels_that_they_are_named_after(capsys):
    np.save("profiles/Plate1_IllumDAPI.npy", LIGHTS[1] / LIGHTS[1].min())
    np.save("profiles/Plate1_IllumGFP.npy", LIGHTS[0] / LIGHTS[0].min())
    for flag in ("--flat", "--fields"):
        assert_true(flattened(f"two.ome.tif {flag} profiles --dark dark.tif"), TRUTH)
    assert '"GFP" takes "Plate1_IllumGFP"' in capsys.readouterr().out
    flattened("two.ome.tif --fields profiles")
    assert "offset is taken to be 0" in capsys.readouterr().out


def test_recordings_are_averaged_within_the_channel_in_their_names():
    for name, light in zip(("gfp", "dapi", "cy5"), [*LIGHTS, LIGHT.T], strict=True):
        for at in (-1, 1):
            frame = np.float32(DARK + 3000 * light + at * X)
            tifffile.imwrite(f"profiles/slide_{name}_{at + 2}.tif", frame)
    assert_true(flattened("two.ome.tif --flat profiles --dark dark.tif"), TRUTH)


@pytest.mark.parametrize("is_old", [False, True])
def test_basicpy_models_bring_their_dark_fields(is_old):
    for name, light in zip(("GFP", "DAPI"), LIGHTS, strict=True):
        (model := Path("profiles", name)).mkdir()
        (model / "settings.json").write_text("{}")
        if is_old:
            np.save(model / "profiles.npy", [light, DARK])
        else:
            np.savez(model / "profiles.npz", flatfield=light, darkfield=DARK)
    assert_true(flattened("one.tif --fields profiles/GFP"))
    assert_true(flattened("two.ome.tif --flat profiles"), TRUTH)


def test_a_recording_is_no_saved_field(capsys):
    tifffile.imwrite("slide.tif", shot(5000 * LIGHT))
    assert main(["flatten", "one.tif", "--fields", "slide.tif", "-o", "out.tif"]) == 1
    assert "give it with --flat" in capsys.readouterr().err


def test_references_at_another_binning(capsys):
    fine = (DARK + 3000 * LIGHT).repeat(2, 0).repeat(2, 1)
    tifffile.imwrite("fine.tif", np.float32(fine))
    assert_true(flattened("one.tif --flat fine.tif --dark dark.tif"))
    assert "only the binning differs" in capsys.readouterr().out
    coarse = FlatField(LIGHT.reshape(48, 2, 48, 2).mean(axis=(1, 3)), 100)
    with pytest.warns(OsmosisWarning, match="48 x 48 pixels, and was resized"):
        result = flatten_field(100 + TRUTH[:, 0] * LIGHT, coarse)
    assert_true(result, within=0.02)


def test_a_dark_frame_alone_takes_its_pattern_out():
    frames = experiment(specimens()["galaxies"], 16, 0, side=256)
    pattern = RNG.normal(0, 30, (256, 256))
    pattern -= pattern.mean()
    raw, dark = np.float32(frames.frames + pattern), np.float32(OFFSET + pattern)
    wanted = flatten_field(np.float32(frames.frames), dark_level=OFFSET)
    np.testing.assert_allclose(flatten_field(raw, dark=dark), wanted, 0.01)
    tifffile.imwrite("raw.tif", raw)
    tifffile.imwrite("dark.tif", dark)
    np.testing.assert_allclose(flattened("raw.tif --dark dark.tif"), wanted, 0.01)


@pytest.mark.parametrize(
    ("ours", "theirs", "places"),
    [
        (["Cy5", "Cy5.5"], ["illum_cy5.5", "illum_cy5"], [1, 0]),
        (["w1", "w10"], ["w10_flat", "w1_flat"], [1, 0]),
        (["DAPI corrected"], ["GFP", "DAPI"], [1]),
        (["GFP"], ["GFP short", "GFP long"], [None]),
    ],
)
def test_names_match_only_where_there_is_no_doubt(ours, theirs, places):
    assert places_by_name(ours, theirs) == places


def test_channels_apart_go_by_order_only_if_the_counts_agree():
    field = FlatField(LIGHTS, channels=["GFP", "DAPI"])
    image = Recording(LIGHT, channels=["w2"], all_channels=["w1", "w2"])
    named, (warning,) = named_as(field, image)
    assert named.channels == ("w1", "w2")
    assert '"w2" takes "DAPI"' in str(warning)
    with pytest.raises(InputError, match="has 1 channel, and the images have 2"):
        named_as(FlatField(LIGHT), image)


def levelled_wells(wells):
    for at, well in enumerate(wells):
        tifffile.imwrite(f"profiles/A0{at + 1}.tif", well)
    assert main(["mosaic", "profiles", "--pitch", "128", "-o", "out"]) == 0
    return np.array([tifffile.imread(it) for it in sorted(Path("out").iterdir())])


def test_wells_of_a_few_frames_share_one_flat_field(capsys):
    frames = experiment(specimens()["galaxies"], 24, 0, side=128)
    wells = frames.frames.reshape(4, 2, 3, 128, 128).swapaxes(2, 3).reshape(4, 256, 384)
    result = levelled_wells(wells).reshape(4, 2, 128, 3, 128).swapaxes(2, 3)
    assert frames.error(result.reshape(24, 128, 128)) < frames.error(frames.frames) / 3
    assert capsys.readouterr().out.count("keeps its own brightness") == 4


def test_wells_whose_frames_adjoin_lose_their_gains_too():
    specimen = 5 * specimens()["histology"][:512, :768]
    truth = specimen.reshape(2, 256, 2, 384).swapaxes(1, 2).reshape(4, 256, 384)
    y, x = np.mgrid[-1:1:128j, -1:1:128j]
    gains = RNG.lognormal(0, 0.15, (4, 2, 3)).repeat(128, 1).repeat(128, 2)
    light = gains * np.tile(1 / (1 + (y**2 + x**2) / 5) ** 2, (2, 3))
    result = levelled_wells(np.float32(truth * light))
    left = np.log(result / truth).std(axis=(1, 2))
    assert left.max() < np.log(gains).std(axis=(1, 2)).mean() / 2


def test_a_known_field_stays_in_place_where_the_tiles_show_no_seams():
    y, x = np.mgrid[-1:1:128j, -1:1:128j]
    light = 1 - (y**2 + x**2) / 4
    for seed in range(4):
        noise = ndimage.gaussian_filter(
            np.random.default_rng(seed).normal(size=(384, 384)), 2
        )
        truth = 1000 * np.exp(0.1 * noise / noise.std())
        result = level_mosaic(
            truth * np.tile(light, (3, 3)), 128, field=FlatField(light)
        )
        assert np.log(result / truth).std() < 0.03


def test_a_known_field_follows_tiles_that_start_elsewhere():
    truth = 5 * specimens()["histology"][:384, :384]
    gains = np.random.default_rng(0).lognormal(0, 0.1, (5, 5))
    light = (np.tile(LIGHT, (5, 5)) * gains.repeat(96, 0).repeat(96, 1))[40:424, 30:414]
    result = level_mosaic(truth * light, 96, field=FlatField(LIGHT))
    assert np.log(result / truth).std() < np.log(light).std() / 4


def test_a_folder_with_a_file_for_each_channel(capsys):
    Path("plate").mkdir()
    for well, channel in np.ndindex(3, 2):
        frame = np.float32(DARK + TRUTH[well, channel] * LIGHTS[channel])
        tifffile.imwrite(f"plate/B0{well + 1}_s1_w{channel + 1}.tif", frame)
    tifffile.imwrite("pages.tif", np.float32(DARK + 3000 * LIGHTS))
    np.save("profiles/a_w2.npy", LIGHTS[1])
    np.save("profiles/b_w1.npy", LIGHTS[0])
    line = "flatten plate --dark dark.tif --overwrite -o out"
    for given in ("--flat pages.tif", "--fields profiles"):
        assert main(f"{line} {given}".split()) == 0
        results = [tifffile.imread(it) for it in sorted(Path("out").glob("*.tif"))]
        assert_true(np.reshape(results, TRUTH.shape), TRUTH)
    np.save("one.npy", LIGHT)
    assert main(f"{line} --fields one.npy".split()) == 1
    assert "has 1 channel, and the images have 2" in capsys.readouterr().err
