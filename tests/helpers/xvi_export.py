"""Small XVI exports for tests, written without the product's readers."""

import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from rtk_dynamic.core.geometry import Geometry, transformed

UID = "1.3.46.423632.7.20240131.5"
PATIENT = {"FirstName": "Quirina", "LastName": "Müllerová", "ID": "QM907311", "DOB": "19470523"}
CT = {"reference_uid": "1.2.826.0.1.77.1", "study_uid": "1.2.826.0.1.77.2", "series_uid": "1.2.826.0.1.77.3"}
CT["frame_of_reference_uid"] = "1.2.826.0.1.77.4"
ALIGNMENTS = {
    "HF": [0, 0, -1, 0, 0, 1, 0, 0, 1, 0, 0, 0, 1.5, -2.25, 3, 1],
    "FF": [0, 0, 1, 0, 0, 1, 0, 0, -1, 0, 0, 0, 1.5, -2.25, 3, 1],
}
PANEL_MM, BORDER = 409.6, 4


def xvi_geometry(angles, pixels, u_centre=0.0, v_centre=0.0):
    """The whole panel in the LPS of a patient head first supine: project with this, then call `write_xvi`."""
    geometry = Geometry.circular(
        angles,
        sid=1000,
        sdd=1536,
        shape=(pixels, pixels),
        pixel_spacing=PANEL_MM / pixels,
        projection_offset_x=-np.asarray(u_centre),
        projection_offset_y=-np.asarray(v_centre),
    )
    return transformed(geometry, [[0, 0, 1], [1, 0, 0], [0, -1, 0]])


def write_xvi(
    folder,
    line_integrals,
    angles,
    *,
    u_centre=0.0,
    v_centre=0.0,
    i0=60000,
    ini=True,
    frame_ms=182,
    uid=UID,
    kv=120,
    position="HFS",
):
    """Write line integrals [frame, row, column] of the whole square panel; readers drop 4 pixels at each border.

    The INI file and a planning CT state the `position`, unless it is None. It does not turn the patient.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    count, rows, columns = np.shape(line_integrals)
    for k, frame in enumerate(line_integrals):
        write_his(his_path(folder, k + 1, uid), (65536 - np.rint(i0 * np.exp(-np.float64(frame)))).clip(0, 65534))
    image = {"kV": kv, "mA": 20, "ms": 16, "Width": columns, "Height": rows, "DicomUID": uid}
    views = np.broadcast(angles, np.full(count, u_centre), v_centre)
    write_frames_xml(folder / "_Frames.xml", image, views, frame_ms)
    if ini and position:
        write_planning_ct(folder, position)
    if ini:
        alignment = " ".join(f"{x:.6f}" for x in ALIGNMENTS[position[:2]]) if position else ""
        (folder / "Reconstruction").mkdir(exist_ok=True)
        (folder / "Reconstruction" / f"{uid}.INI.XVI").write_text(
            f"[IDENTIFICATION]\nPatientID={PATIENT['ID']}\nLastName={PATIENT['LastName']}\n"
            f"ReferenceUID={CT['reference_uid']}\n[ALIGNMENT]\nOnlineToRefTransformUnMatched={alignment}\n"
            "[RECONSTRUCTION]\nAcquisitionDate=31.01.2024\nAcquisitionTime=09:05:07.250\nKVFilter=F1\nTubeMA=20\nTubeKVLength=16\n"
            f"FloodImageFilterNorm={i0 / 2}\nFloodImageFilterMA=16\nFloodImageFilterMS=10\n"
            "FloodImageOpenNorm=11111\nFloodImageOpenMA=10\nFloodImageOpenMS=10\n",
            encoding="utf-8",
        )
    return folder


def write_frames_xml(path, image, views, frame_ms):
    """`views` are (angle, u, v). Each section and each frame has a line of its own, so that tests can damage one."""

    def section(parent, tag, values):
        element = ElementTree.SubElement(parent, tag)
        element.tail = "\n"
        for name, value in values.items():
            ElementTree.SubElement(element, name).text = f"{value:.6f}" if isinstance(value, float) else str(value)
        return element

    root = ElementTree.Element("ProjectionSet")
    section(root, "Station", {"StationName": "XVI-2"})
    section(root, "Patient", PATIENT)
    section(root, "Treatment", {"ID": "Lung"})
    section(root, "Field", {"Id": "Setup"})
    couch = {f"AbsoluteTable{axis}PosIEC1217_MM": mm for axis, mm in (("Lat", 4), ("Long", 612), ("Vert", -118))}
    section(root, "Image", image | couch)
    frames = section(root, "Frames", {})
    root.text = frames.text = "\n"
    for index, (angle, u, v) in enumerate(views):
        pulse = {"Seq": index + 1, "DeltaMs": index * frame_ms, "HasPixelFactor": False, "PixelFactor": 0}
        gantry = {"GantryAngle": float(angle), "Exposed": True, "MVOn": False}
        section(frames, "Frame", pulse | gantry | {"UCentre": float(u), "VCentre": float(v), "Inactive": False})
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def write_planning_ct(folder, position):
    """The header of one slice, as bare DICOM with implicit value representations, in CT_SET below `folder`."""
    elements = {
        (0x08, 0x60): "CT",
        (0x10, 0x20): PATIENT["ID"],
        (0x18, 0x5100): position,
        (0x20, 0x0D): CT["study_uid"],
        (0x20, 0x0E): CT["series_uid"],
        (0x20, 0x52): CT["frame_of_reference_uid"],
    }
    padded = {tag: text.encode() + b" " * (len(text) % 2) for tag, text in elements.items()}
    path = Path(folder) / "CT_SET" / CT["reference_uid"] / "CT_IMAGE_1.DCM"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(struct.pack("<HHI", *tag, len(data)) + data for tag, data in padded.items()))


def his_path(folder, seq, uid=UID):
    return Path(folder) / f"{seq:05d}.{uid}.his"


def write_his(path, raw, extra=32):
    """Write stored values [row, column]."""
    rows, columns = raw.shape
    header = bytearray(68 + extra)
    header[:4] = b"\x00\x70\x44\x00"
    struct.pack_into("<6H", header, 10, extra, 1, 1, columns, rows, 1)
    struct.pack_into("<H", header, 32, 4)
    Path(path).write_bytes(header + raw.astype("<u2").tobytes())


def write_dbf(path, rows, deleted=()):
    """Write a dBase III table from dictionaries; rows whose index is in `deleted` are marked so."""
    names, width = list(rows[0]), 40
    header = struct.pack("<4BIHH20x", 3, 124, 1, 31, len(rows), 33 + 32 * len(names), 1 + width * len(names))
    fields = b"".join(struct.pack("<11sc4xB15x", name.encode(), b"C", width) for name in names)
    records = "".join(
        ("*" if k in deleted else " ") + "".join(str(row[name]).ljust(width) for name in names)
        for k, row in enumerate(rows)
    )
    Path(path).write_bytes(header + fields + b"\r" + records.encode("cp1252") + b"\x1a")
