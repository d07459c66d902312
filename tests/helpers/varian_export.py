"""Small TrueBeam exports for tests, written without the product's readers."""

import struct
from pathlib import Path

import numpy as np

from rtk_dynamic.core.geometry import Geometry

PATIENT = "Quirina Müllerová"
RATE, START = 15, 1706691907  # frames a second; 2024-01-31 09:05:07 UTC
AIR_COUNTS, CHAMBER = 16000, 90000  # on the central ray, and the chamber's reading, at 10 mA and 10 ms
AIR = "Calibrations/AIR-Half-Bowtie-125KV/Current"


def varian_geometry(angles, shape, pitch, lateral=0.0):
    """In the LPS of a patient head first supine, for the tube's angles by IEC 61217 and a panel's offset in mm.

    At 0° the tube is above the patient, and at 90° on the left. Rows run from head to foot.
    """
    sin, cos, zero = np.sin(np.radians(angles)), np.cos(np.radians(angles)), np.zeros(len(angles))
    out, across, down = (np.stack(parts, 1) for parts in ((sin, -cos, zero), (cos, sin, zero), (zero, zero, zero - 1)))
    first = -500 * out + (lateral - (shape[1] - 1) * pitch / 2) * across - (shape[0] - 1) * pitch / 2 * down
    return Geometry(1000 * out, first, pitch * across, pitch * down, shape)


def bow_tie(shape, pitch, lateral, gantry, clockwise):
    """What passes the filter, which sags with the gantry's angle and the way it turns."""
    u = (np.arange(shape[1]) - (shape[1] - 1) / 2) * pitch + lateral + 6 * np.sin(np.radians(gantry)) + 3 * clockwise
    return np.exp(-1.9 * np.tanh(u / 170) ** 2) * np.ones((shape[0], 1))


def write_varian(folder, line_integrals, angles, *, pitch, lateral=0.0, longitudinal=0.0, position="HFS", rate=RATE):
    """Write line integrals [frame, row, column] at 20 mA and 15 ms, with pulses that vary by 3%."""
    folder, shape = Path(folder), np.shape(line_integrals)[1:]
    clockwise = np.unwrap(angles, period=360)[-1] > angles[0]
    air_gantries = 36.0 * np.arange(10)
    for way, name in ((True, "CW"), (False, "CC")):
        for k, gantry in enumerate(air_gantries):
            output = 1 + 0.01 * k
            image = output * AIR_COUNTS * bow_tie(shape, pitch, lateral, gantry, way)
            stated = properties(90 - gantry, pitch, lateral, 0, 10.0, 10.0, output, 0)
            write_xim(folder / AIR / f"FilterBowtie_{name}_{k:02}.xim", image, stated)
    outputs = np.random.default_rng(0).uniform(0.97, 1.03, len(angles))
    for k, (frame, angle, output) in enumerate(zip(line_integrals, angles, outputs, strict=True)):
        stated = properties(angle, pitch, lateral, longitudinal, 20.0, 15.0, output, 0.9 + k / rate)
        nearest = air_gantries[round(stated["GantryRtn"] / 36) % 10]
        beam = 3 * output * AIR_COUNTS * bow_tie(shape, pitch, lateral, nearest, clockwise)
        write_xim(frame_path(folder, k), beam * np.exp(-np.float64(frame)), stated)
    lying = f"<PatientOrientation>{position}</PatientOrientation>" if position else ""
    (folder / "Scan.xml").write_text(
        '<?xml version="1.0" encoding="utf-8"?>\n<Scan Version="2.7.0.0" xmlns="http://baden.varian.com/cr.xsd">\n'
        f"<Patient><Name>{PATIENT}</Name>{lying}</Patient>\n<Acquisitions>\n<SAD>1000.0</SAD>\n<SID>1500.0</SID>\n"
        f"<Voltage>125</Voltage>\n<Current>20</Current>\n<PulseLength>15</PulseLength>\n<FrameRate>{rate}</FrameRate>\n"
        "</Acquisitions>\n</Scan>\n",
        encoding="utf-8",
    )
    return folder


def properties(angle, pitch, lateral, longitudinal, ma, ms, output, seconds):
    return {
        "KVSourceRtn": float((180 - angle) % 360),
        "GantryRtn": float((90 - angle) % 360),
        "KVDetectorLat": lateral / 10,
        "KVDetectorLng": longitudinal / 10,
        "KVSourceVrt": 100.0,
        "KVDetectorVrt": -50.0,
        "PixelWidth": pitch / 10,
        "PixelHeight": pitch / 10,
        "KVKiloVolts": 125.0,
        "KVMilliAmperes": ma,
        "KVMilliSeconds": ms,
        "KVNormChamber": round(CHAMBER * output * ma * ms / 100),
        "KVCollimatorShape": "Half Fan V1",
        "MVBeamOn": 0,
        "StartTime": START + int(seconds),
        "StartTimeRemainder": int(seconds % 1 * 1e9),
        "MLCLeafsA": np.zeros(3),
    }


def frame_path(folder, number):
    return Path(folder) / f"Acquisitions/783958020/Proj_{number:05}.xim"


def write_xim(path, counts, stated, compressed=True):
    """Write counts [row, column] and properties, of which those that are None are left out."""
    (rows, columns), flat = counts.shape, np.rint(counts).astype("<i4").ravel()
    data = b"\0VMS.XI\0" + struct.pack("<6i", 0, columns, rows, 20, 4, compressed)
    if compressed and flat.size:
        steps = flat[columns + 1 :] - flat[columns:-1] - flat[1:-columns] + flat[: -columns - 1]
        codes = (np.abs(steps) > 127).astype(int) + (np.abs(steps) > 32767)
        packed = flat[: columns + 1].tobytes()
        packed += steps.view("u1").reshape(-1, 4)[np.arange(4) < 2 ** codes[:, None]].tobytes()
        table = (np.pad(codes, (0, -len(codes) % 4)).reshape(-1, 4) @ [1, 4, 16, 64]).astype("u1").tobytes()
        data += _sized(table) + _sized(packed) + struct.pack("<i", flat.nbytes)
    else:
        data += _sized(flat.tobytes())
    stated = {name: value for name, value in stated.items() if value is not None}
    data += struct.pack("<4i", 2, 7, 7, len(stated))  # a histogram of two bins
    for name, value in stated.items():
        data += _sized(name.encode())
        if isinstance(value, str):
            data += struct.pack("<i", 2) + _sized(value.encode())
        elif isinstance(value, np.ndarray):
            data += struct.pack("<i", 4) + _sized(value.tobytes())
        else:
            data += struct.pack("<ii", 0, value) if isinstance(value, int) else struct.pack("<id", 1, value)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(data)


def _sized(data):
    return struct.pack("<i", len(data)) + data
