"""Small folders, with the index files of three plate readers."""

from itertools import product
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.folders import OFFSET, light, specimen

SIDE = 64


def frame(view, channel=0, gain=1.0, side=SIDE):
    photons = specimen("sparse", side, view) * light(channel, side) * gain
    rng = np.random.default_rng([view, channel])
    return (OFFSET + rng.poisson(photons)).astype(np.uint16)


def write(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, pixels, **options)


def light_error(before, after, channel):
    """Return how far the light that was taken out is from a channel's true one."""
    raw, flat = (
        np.reshape(np.float64(it) - OFFSET, (-1, SIDE, SIDE)).sum(0)
        for it in (before, after)
    )
    return np.log(raw / flat / light(channel, SIDE)).std()


def write_opera(folder, in_maps=False):
    """Write 4 wells and 2 channels, under names that say nothing true."""
    names = "HOECHST 33342", "Alexa 488"
    images = maps = ""
    for well, c in product(range(4), range(2)):
        file = f"{(5 * well + 3 * c) % 11}.tiff"
        write(Path(folder, "Images", file), frame(well, c))
        about = f"<ChannelName>{names[c]}</ChannelName>" + "".join(
            f'<ImageResolution{it} Unit="m">6.5E-07</ImageResolution{it}>'
            for it in "XY"
        )
        maps += f'<Entry ChannelID="{c + 1}">{about}</Entry>' * (in_maps and not well)
        images += (
            f"<Image><URL>{file}</URL><Row>2</Row><Col>{well + 1}</Col>"
            "<FieldID>1</FieldID><PlaneID>1</PlaneID><TimepointID>0</TimepointID>"
            f"<ChannelID>{c + 1}</ChannelID>{about * (not in_maps)}</Image>\n"
        )
    Path(folder, "Images/Index.idx.xml").write_text(
        '<?xml version="1.0" encoding="utf-8"?>\n'
        '<EvaluationInputData xmlns="http://www.perkinelmer.com/PEHH/HarmonyV5">\n'
        '<Wells><Well><Image id="0201K1F1P1R1" /></Well></Wells>\n'
        f"<Maps><Map>{maps}</Map></Maps><Images>{images}</Images></EvaluationInputData>",
        encoding="utf-8",
    )


def write_yokogawa(folder):
    """Write 2 wells, 2 channels and 2 depths, with the instrument's references."""
    space, records = 'xmlns:bts="http://www.yokogawa.co.jp/BTS/BTSSchema/1.0"', ""
    for well, c, z in product(range(2), range(2), range(2)):
        file = f"p_D0{well + 1}_T0001F001L01A01Z0{z + 1}C0{c + 1}.tif"
        write(Path(folder, file), frame(well, c))
        records += (
            f'<bts:MeasurementRecord bts:Type="IMG" bts:Row="4" '
            f'bts:Column="{well + 1}" bts:TimePoint="1" bts:FieldIndex="1" '
            f'bts:ZIndex="{z + 1}" '
            f'bts:Ch="{c + 1}">{file}</bts:MeasurementRecord>'
        )
    records += '<bts:MeasurementRecord bts:Type="ERR">AF Error</bts:MeasurementRecord>'
    for name in ("DC_sCMOS #1_CAM1.tif", "SC_BP445-45_20x_M01_CH01.tif"):
        write(Path(folder, name), frame(9))
    texts = {
        "MeasurementData.mlf": f"<bts:MeasurementData {space}>{records}"
        "</bts:MeasurementData>",
        "MeasurementDetail.mrf": f"<bts:MeasurementDetail {space} "
        'bts:MeasurementSettingFileName="a.mes"><bts:MeasurementChannel '
        'bts:HorizontalPixelDimension="0.65" bts:VerticalPixelDimension="0.65"/>'
        "</bts:MeasurementDetail>",
        "a.mes": f'<bts:List {space}><bts:Channel bts:Ch="1" bts:Target="Nuclei"/>'
        '<bts:Channel bts:Ch="2" bts:Target="Actin"/></bts:List>',
    }
    for name, text in texts.items():
        Path(folder, name).write_text(text, encoding="utf-8")


def write_imagexpress(folder, wells=4):
    """Write 2 time points, 2 sites and 2 channels, each with a thumbnail."""
    for t, well, site, c in product(range(2), range(wells), range(2), range(2)):
        name = f"{folder}/TimePoint_{t + 1}/run_B{well + 1:02}_s{site + 1}_w{c + 1}"
        write(f"{name}.TIF", pixels := frame(2 * well + site, c, 0.8**t))
        write(f"{name}_Thumb.TIF", np.uint8(pixels[::4, ::4] // 16))
    Path(folder, "run.HTD").write_bytes(
        b'"HTSInfoFile", Version 1.0\r\n"Description", "37 \xb0C"\r\n'
        b'"WaveName1", "Texas Red"\r\n"WaveName2", "DAPI"\r\n"EndFile"\r\n'
    )
