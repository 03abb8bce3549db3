"""Write small files in the microscopes' formats, from their published layouts."""

import struct
from pathlib import Path

import numpy as np
from pylibCZIrw import czi


def _nikon_entry(name, value):
    label = f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(_nikon_entry(*member) for member in value.items())
        sizes = struct.pack("<IQ", len(value), 14 + len(label) + len(body))
        code, data = 11, sizes + body + bytes(8 * len(value))
    elif isinstance(value, str):
        code, data = 8, f"{value}\0".encode("utf-16-le")
    elif isinstance(value, int):
        code, data = 3, struct.pack("<I", value)
    else:
        code, data = 6, struct.pack("<d", value)
    return bytes([code, len(name) + 1]) + label + data


def write_nd2(path, data, places, **picture):
    """Write (time, position, Y, X, 2) values, 0.2 µm and 0.5 s apart, at (y, x) µm.

    Keywords replace entries of the picture's metadata.
    """
    times, _, height, width, _ = data.shape
    frames = data.astype("<u2").reshape(-1, height, width, 2)
    dyes = {
        f"a{at}": {
            "uiCompCount": 1,
            "uiSampleIndex": 0,
            "uiModalityMask": 1,
            "uiColor": colour,
            "sDescription": name,
            "dPinholeDiameter": -1.0,
            "pFluorescentProbe": {"m_sName": name},
        }
        for at, (name, colour) in enumerate([("DAPI", 0xFF0000), ("GFP", 0xFF00)])
    }
    points = {
        f"i{at:010}": {
            "dPosX": float(x), "dPosY": float(y), "dPosZ": 7.0, "dPFSOffset": -1.0,
            "dPosName": f"P{at}",
        }
        for at, (y, x) in enumerate(places)
    }  # fmt: skip
    stage = {"uiCount": len(places), "bUseZ": 1, "Points": points}
    metadata = {
        "ImageAttributesLV!": ("SLxImageAttributes", {
            "uiWidth": width, "uiWidthBytes": 4 * width, "uiHeight": height,
            "uiComp": 2, "uiBpcInMemory": 16, "uiBpcSignificant": 16,
            "uiSequenceCount": len(frames), "uiTileWidth": width,
            "uiTileHeight": height, "eCompression": 2, "dCompressionParam": 0.0,
            "ePixelType": 1, "uiVirtualComponents": 2,
        }),
        "ImageMetadataLV!": ("SLxExperiment", {
            "eType": 1,
            "uLoopPars": {
                "uiCount": times, "dStart": 0.0, "dPeriod": 500.0, "dDuration": 0.0
            },
            "ppNextLevelEx": {"i0000000000": {"eType": 2, "uLoopPars": stage}},
        }),
        "ImageMetadataSeqLV|0!": ("SLxPictureMetadata", {
            "bCalibrated": 1, "dCalibration": 0.2, "dAspect": 1.0, "dXPos": 0.0,
            "dYPos": 0.0, "dZPos": 0.0, "dTimeMSec": 0.0, "dTimeAbsolute": 2460000.5,
            "sPicturePlanes": {"uiCount": 2, "uiCompCount": 2, "sPlaneNew": dyes},
        } | picture),
    }  # fmt: skip
    chunks = {name: _nikon_entry(*entry) for name, entry in metadata.items()}
    stamps = 500.0 * np.arange(len(frames)) / len(places)
    chunks["CustomData|AcqTimesCache!"] = stamps.tobytes()
    for number, (stamp, frame) in enumerate(zip(stamps, frames, strict=True)):
        chunks[f"ImageDataSeq|{number}!"] = stamp.tobytes() + frame.tobytes()

    with open(path, "wb") as file:

        def add(name, content, room=0):
            start, name = file.tell(), name.encode().ljust(room, b"\0")
            file.write(struct.pack("<IIQ", 0x0ABECEDA, len(name), len(content)))
            file.write(name + content)
            return start

        add("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"))
        listing = b"".join(
            name.encode() + struct.pack("<QQ", add(name, content, 4072), len(content))
            for name, content in chunks.items()
        )
        listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", file.tell())
        add("ND2 FILEMAP SIGNATURE NAME 0001!", listing)


_LEICA_DYES = """<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition>
<Detector Channel="1" IsActive="1"/><MultiBand Channel="1" DyeName="Leica/DAPI"/>
<Detector Channel="2" IsActive="0"/><MultiBand Channel="2" DyeName="Leica/CFP"/>
<Detector Channel="3" IsActive="1"/><MultiBand Channel="3" DyeName="Leica/GFP"/>
</ATLConfocalSettingDefinition></Attachment>"""


def write_lif(path, data, axes, places=(), flags="", dyes=False):
    """Write 8 bits, 0.2 µm and 0.5 s apart. In `axes`, W is the wavelength."""
    data, channels, dimensions = np.ascontiguousarray(data, "u1"), "", ""
    strides = dict(zip(axes, data.strides, strict=True))
    is_colour = "S" in axes
    for at in range(3 if is_colour else 2 if "C" in axes else 1):
        channels += (
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - at) * is_colour}" '
            'Resolution="8" NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" '
            f'LUTName="{("Blue", "Green")[at % 2]}" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{at * strides.get("C", 1)}"/>'
        )
    for axis, length in zip(axes, data.shape, strict=True):
        if axis not in "CS":
            step, unit = (0.5, "s") if axis == "T" else (2e-7, "m")
            dimensions += (
                f'<DimensionDescription DimID="{".XYZTW....M".index(axis)}" Origin="0" '
                f'NumberOfElements="{length}" Length="{step * (length - 1)}" '
                f'Unit="{unit}" BitInc="0" BytesInc="{strides[axis]}"/>'
            )
    tiles = "".join(f'<Tile PosX="{x / 1e6}" PosY="{y / 1e6}"/>' for y, x in places)
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children>'
        '<Element Name="scan"><Data><Image>'
        f'<Attachment Name="TileScanInfo" {flags}>{tiles}</Attachment>'
        f"{_LEICA_DYES * dyes}<ImageDescription><Channels>{channels}</Channels>"
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{data.nbytes}" MemoryBlockID="M"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    with open(path, "wb") as file:
        file.write(struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml)))
        file.write(xml.encode("utf-16-le"))
        file.write(struct.pack("<IIBQBI", 0x70, 16, 0x2A, data.nbytes, 0x2A, 1))
        file.write("M".encode("utf-16-le") + data.tobytes())


def write_dv(path, data, places=None, order="<"):
    """Write (time, position, 2, Y, X) values. With no places, there are no stamps."""
    times, positions, _, height, width = data.shape
    planes = np.zeros(
        (times, positions, 2, 40) if places is not None else 0, order + "f4"
    )
    if places is not None:
        planes[..., 9] = 0.5 * np.arange(times)[:, None, None]
        planes[..., 10:12] = np.array(places)[:, None, ::-1]
    header = bytearray(1024)
    for at, layout, *values in [
        (0, "4i", width, height, 2 * times * positions, 6),
        (40, "3f", 0.2, 0.2, 0.3),
        (92, "ih", planes.nbytes, -16224),
        (128, "2h", 8, 32),
        (180, "2h", times * positions, 2),  # Z runs fastest, and then the channel
        (196, "3h", 2, 450, 525),
    ]:
        struct.pack_into(order + layout, header, at, *values)
    Path(path).write_bytes(
        header + planes.tobytes() + data.astype(order + "u2").tobytes()
    )


def write_czi(path, data, places):
    """Write (time, tile, 2, Y, X) values as one scene."""
    shown = {
        at: czi.ChannelDisplaySettingsDataClass(
            True, czi.TintingMode.Color, czi.Rgb8Color(*colour), 0, 1
        )
        for at, colour in enumerate([(0, 0, 255), (0, 255, 0)])
    }
    with czi.create_czi(str(path)) as file:
        for time, tile, channel in np.ndindex(data.shape[:3]):
            corner = tuple(round(at / 0.2) for at in places[tile][::-1])
            plane = np.ascontiguousarray(data[time, tile, channel, ..., None], "u2")
            file.write(plane, corner, {"T": time, "C": channel})
        file.write_metadata(
            channel_names={0: "DAPI", 1: "GFP"},
            scale_x=2e-7,
            scale_y=2e-7,
            display_settings=shown,
        )
    interval = "<Interval><Increment>0.5</Increment></Interval>"
    with czi.edit_czi(str(path)) as file:
        builder, times = file.create_metadata_builder(), f"<T><Positions>{interval}"
        xml = file.read_metadata_xml()
        builder.set_xml(
            xml.replace("<Dimensions>", f"<Dimensions>{times}</Positions></T>")
        )
        builder.commit()
