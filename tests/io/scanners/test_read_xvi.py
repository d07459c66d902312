"""XVI folders as they really come: each gives the clean scan, or says what is wrong."""

import json
import re
import shutil

import numpy as np
import pytest
from xvi_export import PATIENT, UID, his_path, write_dbf, write_his, write_xvi, xvi_geometry

from rtk_dynamic import InputError, read_scan
from rtk_dynamic.core.geometry import projection_matrices
from rtk_dynamic.io.privacy import private_path
from rtk_dynamic.io.scanners.reading import find_scans

COUNT, PIXELS = 24, 32
ANGLES = np.linspace(-179, 166, COUNT)
U, V = 115 + np.sin(np.arange(COUNT)), np.cos(np.arange(COUNT))


def blobs(count=COUNT):
    """A blob that wanders, with air around it."""
    row, column = np.ogrid[:PIXELS, :PIXELS]
    centres = 16 + 3 * np.sin(np.arange(count))[:, None, None]
    return 3 * np.maximum(1 - ((row - 16) ** 2 + (column - centres) ** 2) / 64, 0) ** 2


def export(root):
    return write_xvi(root / f"patient_{PATIENT['ID']}/IMAGES/img_{UID}", blobs(), ANGLES, u_centre=U, v_centre=V)


@pytest.fixture
def folder(tmp_path):
    return export(tmp_path / "bâse de données")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read_scan(export(tmp_path_factory.mktemp("clean")))


def edit(folder, pattern, replacement, seq=None, name="_Frames.xml", encoding="utf-8"):
    path = next(folder.rglob(name))
    lines = path.read_text("utf-8").split("\n")
    changed = [re.sub(pattern, replacement, s) if seq is None or f"<Seq>{seq}<" in s else s for s in lines]
    assert changed != lines or encoding != "utf-8"
    path.write_bytes("\n".join(changed).encode(encoding, "replace"))


def assert_same(scan, clean, without=()):
    kept = np.delete(np.arange(COUNT), [seq - 1 for seq in without])
    np.testing.assert_array_equal(scan.projections, clean.projections[kept])
    np.testing.assert_allclose(scan.geometry.first_pixel, clean.geometry.first_pixel[kept], atol=1e-3)
    np.testing.assert_allclose(scan.geometry.source, clean.geometry.source[kept], atol=1e-3)
    assert scan.facts["dropped_seq"] == list(without)
    assert_private(json.dumps([scan.facts, scan.warnings], ensure_ascii=False))


def assert_private(text):
    assert not [secret for secret in (*PATIENT.values(), UID) if secret in text]


def refusal(folder, **options):
    with pytest.raises(InputError) as caught:
        read_scan(folder, **options)
    assert_private(str(caught.value))
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_clean_scan(clean):
    np.testing.assert_allclose(clean.projections, blobs()[:, 4:-4, 4:-4], atol=3e-4)
    np.testing.assert_allclose(clean.times, 0.182 * np.arange(COUNT))
    assert (clean.warnings, clean.frame_of_reference) == ((), "lps")
    assert (clean.facts["i0"], clean.facts["i0_from"], clean.facts["kV"]) == (60000, "INI files", 120)


@pytest.mark.parametrize(
    ("position", "towards_source", "down_the_rows"),
    [("HFS", (1, 0, 0), -1), ("HFP", (-1, 0, 0), -1), ("FFS", (-1, 0, 0), 1), ("ffp", (1, 0, 0), 1)],
)
def test_patient_positions(tmp_path, position, towards_source, down_the_rows):
    """With the treatment head above, the tube is on the left of a patient HFS; at 90° it is under the couch."""
    geometry = read_scan(write_xvi(tmp_path, blobs(2), [0, 90]), patient_position=position).geometry
    posterior = 1 if position.upper().endswith("S") else -1
    np.testing.assert_allclose(geometry.source / 1000, [towards_source, (0, posterior, 0)], atol=1e-9)
    np.testing.assert_allclose(geometry.row_step[0], [0, 0, down_the_rows * 12.8])


def test_rtk_axes(tmp_path):
    scan = read_scan(write_xvi(tmp_path, blobs(2), [0, 90]), frame_of_reference="rtk", patient_position="FFS")
    np.testing.assert_allclose(scan.geometry.source, [[0, 0, 1000], [1000, 0, 0]], atol=1e-9)
    assert scan.frame_of_reference == "rtk"
    np.testing.assert_array_equal(scan.patient_axes, [[0, 0, -1], [1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize("offset", [0, 115, -115, 190, -190])
@pytest.mark.parametrize(
    "angles",
    [
        np.linspace(-20, 180, COUNT),
        (np.linspace(100, 300, COUNT) + 180) % 360 - 180,
        np.linspace(180, -180, COUNT),
        np.r_[[-180] * 4, np.linspace(-180, 180, COUNT - 8), [180] * 4],
        np.linspace(-10, 10, COUNT),
    ],
    ids=["200°", "wrap", "anticlockwise", "repeated", "short"],
)
def test_fields_of_view_and_arcs(tmp_path, angles, offset):
    scan = read_scan(write_xvi(tmp_path, blobs(), angles, u_centre=offset))
    turn = np.radians(angles)
    np.testing.assert_allclose(scan.geometry.source[:, :2].T / 1000, [np.cos(turn), np.sin(turn)], atol=1e-6)
    isocentre = projection_matrices(scan.geometry)[:, :, 3]
    np.testing.assert_allclose(isocentre[:, 0] / isocentre[:, 2], 11.5 + offset / 12.8)
    assert scan.warnings == ()


def test_the_export_helper_describes_what_is_read(clean):
    whole = xvi_geometry(ANGLES, PIXELS, U, V)
    corner = whole.first_pixel + 4 * (whole.row_step + whole.column_step)
    np.testing.assert_allclose(clean.geometry.first_pixel, corner, atol=1e-3)


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        ("GantryAngle", "antryAngle"),
        ("GantryAngle", "Gantryngle"),
        ("GantryAngle", "Angle"),
        ("Centre", "entre"),
        ("UCentre", "Centre"),
        ("F(?=rame|alse)", ""),
        ("Seq", "eq"),
        (r"<\w+>|</\w+>", lambda tag: tag[0].upper()),
        (r"(\d)\.(\d{6})<", r"\1,\2<"),
        (">([^<]+)<", ">\n  \\1 <"),
        ("<ProjectionSet>", '<ProjectionSet xmlns="urn:elekta">'),
        (r"<Seq>7</Seq>", ""),
        (r"<Seq>\d+</Seq>", ""),
    ],
)
def test_damaged_tags(folder, clean, pattern, replacement):
    edit(folder, pattern, replacement)
    assert_same(read_scan(folder), clean)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp932"])
def test_encodings(folder, clean, encoding):
    for name in ("_Frames.xml", "*.XVI"):
        edit(folder, "$", "\r", name=name, encoding=encoding)
    scan = read_scan(folder)
    assert_same(scan, clean)
    assert scan.warnings == ()


def test_order_case_and_strays(folder, clean):
    lines = (folder / "_Frames.xml").read_text("utf-8").split("\n")
    frames = slice(lines.index("<Frames>") + 1, lines.index("</Frames>"))
    lines[frames] = lines[frames][::-1]
    (folder / "_Frames.xml").unlink()
    (folder / "_FRAMES.XML").write_text("\n".join(lines), "utf-8")
    (folder / "Reconstruction").rename(folder / "reconstruction")
    his_path(folder, 3).rename(his_path(folder, 3).with_suffix(".HIS"))
    his_path(folder, 10).rename(folder / f"10.{UID}.his")
    for stray in ("Thumbs.db", "flood.his", f"._00001.{UID}.his", f"00002.{UID} - Copy.his", "00005.1.2.3.his"):
        (folder / stray).write_bytes(b"stray")
    scan = read_scan(folder)
    assert_same(scan, clean)
    assert scan.warnings == ()


DAMAGE = {
    "inactive": lambda f: edit(f, "<Inactive>False", "<Inactive>True", 6),
    "not exposed": lambda f: edit(f, "<Exposed>True", "<Exposed>false", 6),
    "no readable angle": lambda f: edit(f, "<GantryAngle>.*</GantryAngle>", "", 6),
    "out of line": lambda f: edit(f, "<GantryAngle>[^<]*", "<GantryAngle>0", 6),
    "no readable panel": lambda f: edit(f, "<VCentre>[^<]*", "<VCentre>NaN", 6),
    "not listed": lambda f: edit(f, ".+", "", 6),
    "no .his file": lambda f: his_path(f, 6).unlink(),
    "cut short": lambda f: his_path(f, 6).write_bytes(his_path(f, 6).read_bytes()[:-1]),
    "not a .his": lambda f: his_path(f, 6).write_bytes(bytes(5000)),
    "not the size": lambda f: write_his(his_path(f, 6), np.full((16, 16), 9000)),
    "blank": lambda f: write_his(his_path(f, 6), np.zeros((PIXELS, PIXELS))),
    "no dose": lambda f: write_his(his_path(f, 6), np.full((PIXELS, PIXELS), 65500)),
}


@pytest.mark.parametrize("reason", DAMAGE)
def test_dropped_frames(folder, clean, reason):
    DAMAGE[reason](folder)
    scan = read_scan(folder)
    assert_same(scan, clean, without=[6])
    (warning,) = scan.warnings
    assert reason in warning and "Seq 6" in warning
    assert (scan.facts["dropped_frames"], scan.facts["acquired_frames"]) == ([5], COUNT)
    np.testing.assert_array_equal(scan.times, np.delete(clean.times, 5))


def renumber(folder):
    for seq in range(1, COUNT + 1):
        his_path(folder, seq).rename(his_path(folder, seq - 1))


REFUSED = {
    "_Frames.xml: no frame has a readable GantryAngle": lambda f: edit(f, "GantryAngle", "Xxxx"),
    "_Frames.xml: no frame has a readable UCentre": lambda f: edit(f, "[UV]Centre", "Centre"),
    "_Frames.xml: Seq 7 is listed 2 times": lambda f: edit(f, "<Seq>6<", "<Seq>7<"),
    "_Frames.xml: at Seq 6, Exposed": lambda f: edit(f, "True", "Perhaps", 6),
    "_Frames.xml: is cut short": lambda f: edit(f, "</Frames>|</ProjectionSet>", ""),
    "_Frames.xml: declares XML entities": lambda f: edit(f, r"\?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'),
    "_Frames.xml: is empty": lambda f: (f / "_Frames.xml").write_bytes(b""),
    "_Frames.xml: lists Seq 1-24, but the .his files are numbered 0-23": renumber,
    "has no _Frames.xml": lambda f: (f / "_Frames.xml").unlink(),
    "holds no frames": lambda f: [path.unlink() for path in f.glob("*.his")],
    "only 4 of 24 frames can be used: dropped 20 frames (no .his file): Seq 5-24": lambda f: [
        his_path(f, seq).unlink() for seq in range(5, 25)
    ],
    "has the same Seq, 2": lambda f: shutil.copy(his_path(f, 1), f / f"2.{UID}.his"),
    "no such file": shutil.rmtree,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(folder, cause):
    REFUSED[cause](folder)
    message = refusal(folder)
    assert cause in message and "patient_***" in message


def test_sizes_are_refused_from_the_header(folder):
    for path in folder.glob("*.his"):
        path.write_bytes(path.read_bytes()[:16] + b"\xff\xff\xff\xff" + path.read_bytes()[20:])
    assert "beyond the limit" in refusal(folder)
    with (folder / "_Frames.xml").open("ab") as stream:
        stream.truncate(2**27)
    assert "larger than the limit" in refusal(folder)


@pytest.mark.parametrize(
    "option", [{"i0": -1}, {"i0": np.nan}, {"patient_position": "HF"}, {"frame_of_reference": "x"}]
)
def test_bad_options(folder, option):
    assert next(iter(option)) in refusal(folder, **option)


@pytest.mark.parametrize(("seq", "text"), [(6, "0"), (6, ""), (6, "728"), (1, "900"), (24, "0"), (24, "4e9")])
def test_one_bad_time_follows_from_the_others(folder, clean, seq, text):
    edit(folder, "<DeltaMs>[^<]*", f"<DeltaMs>{text}", seq)
    scan = read_scan(folder)
    assert_same(scan, clean)
    np.testing.assert_allclose(scan.times, 0.182 * np.arange(COUNT), atol=1e-9)
    assert "DeltaMs" in scan.warnings[0] and "interpolated" in scan.warnings[0]


def test_unusable_times_are_not_used(folder):
    edit(folder, "<DeltaMs>[^<]*", "<DeltaMs>0")
    scan = read_scan(folder)
    assert scan.times is None and "DeltaMs" in scan.warnings[0] and len(scan) == COUNT


def test_a_repeated_last_frame_costs_no_times(folder, clean):
    edit(folder, "<DeltaMs>[^<]*", f"<DeltaMs>{22 * 182}", COUNT)
    edit(folder, "<GantryAngle>[^<]*", f"<GantryAngle>{ANGLES[-2]:.6f}", COUNT)
    scan = read_scan(folder)
    assert_same(scan, clean, without=[COUNT])
    np.testing.assert_array_equal(scan.times, clean.times[:-1])
    assert len(scan.warnings) == 1 and "repeats" in scan.warnings[0]


def test_brief_bursts_of_the_treatment_beam_are_dropped(folder, clean):
    for seq in (3, 9, 10):
        edit(folder, "<MVOn>False", "<MVOn>True", seq)
    scan = read_scan(folder)
    assert_same(scan, clean, without=[3, 9, 10])
    assert "treatment beam" in scan.warnings[0]
    edit(folder, "<MVOn>False", "<MVOn>True")
    scan = read_scan(folder)
    assert_same(scan, clean)
    assert "attenuation may be too low" in scan.warnings[0]


@pytest.mark.parametrize("run", [range(20, 45), range(30)])
def test_the_scatter_of_a_long_treatment_beam_is_subtracted(tmp_path, run):
    column = np.arange(64) - 32 - 3 * np.sin(np.radians(np.arange(60)))[:, None, None]
    truth = (0.2 + 4 * np.sqrt(np.maximum(1 - (column / 25) ** 2, 0))) * np.ones((64, 1))
    signal = np.exp(-truth)
    signal[run] += 0.02
    write_xvi(tmp_path, -np.log(signal), np.arange(60))
    for view in run:
        edit(tmp_path, "<MVOn>False", "<MVOn>True", view + 1)
    scan = read_scan(tmp_path)
    assert np.abs(-np.log(signal) - truth).max() > 0.8
    np.testing.assert_allclose(scan.projections, truth[:, 4:-4, 4:-4], atol=0.05)
    assert "subtracted" in scan.warnings[0]


def test_crops_count_from_the_edges_of_the_files(folder, clean):
    scan = read_scan(folder, lowercrop=(6, 9), uppercrop=5)
    np.testing.assert_array_equal(scan.projections, clean.projections[:, 5:, 2:-1])
    corner = clean.geometry.first_pixel + 5 * clean.geometry.row_step + 2 * clean.geometry.column_step
    np.testing.assert_allclose(scan.geometry.first_pixel, corner, atol=1e-9)
    assert (scan.frame_of_reference, scan.beam, scan.warnings) == ("lps", clean.beam, ())
    assert "leave nothing" in refusal(folder, lowercrop=30)
    assert "radius is an option of RTK's reader" in refusal(folder, radius=1)


def test_binning_merges_intensities(folder, clean):
    scan, step = read_scan(folder, binning=2), clean.geometry.column_step
    signal = np.exp(-clean.projections)
    np.testing.assert_allclose(np.exp(-scan.projections), (signal[..., ::2] + signal[..., 1::2]) / 2, rtol=1e-5)
    np.testing.assert_allclose(scan.geometry.first_pixel, clean.geometry.first_pixel + step / 2, atol=1e-9)
    np.testing.assert_allclose(scan.geometry.column_step, 2 * step)


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (None, None, "no INI file"),
        ("TubeMA=20", "", "no INI file gives TubeMA"),
        ("TubeMA=20", "TubeMA=20\nTubeMA=40", "disagree on TubeMA"),
        ("FilterMA=16", "FilterMA=0", "not a positive number"),
        ("30000.0", "30,000", "rule out"),
        ("=F1", "=F7", "neither F0 nor F1"),
    ],
)
def test_i0_is_estimated_without_a_usable_ini(folder, clean, pattern, replacement, cause):
    edit(folder, pattern, replacement, name="*.XVI") if pattern else shutil.rmtree(folder / "Reconstruction")
    scan = read_scan(folder)
    assert_same(scan, clean)
    assert scan.facts["i0_from"] == "estimated" and "estimated" in scan.warnings[0] and cause in scan.warnings[0]


def test_ini_as_people_save_it(folder, clean):
    edit(folder, r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", name="*.XVI")
    edit(folder, r"^(\w+)=(.*)", lambda m: f"  {m[1].lower()} = {m[2]} ; checked", name="*.XVI")
    (folder / "Reconstruction" / "other.INI").write_text("[XVI]\nTubeMA=1\nnonsense\n")
    scan = read_scan(folder)
    assert_same(scan, clean)
    assert scan.warnings == ()


def test_i0_of_the_open_field_and_given(folder, clean):
    edit(folder, "F1", "F0", name="*.XVI")
    assert read_scan(folder).facts["i0"] == pytest.approx(11111 * 20 * 16 / 100)
    scan = read_scan(folder, i0=120000)
    np.testing.assert_allclose(scan.projections, clean.projections + np.log(2), atol=1e-6)
    assert scan.facts["i0_from"] == "given" and "brightest pixels" in scan.warnings[0]


def to_database(folder, with_seq=False):
    (folder / "_Frames.xml").unlink()
    images = [{"DBID": k, "DICOM_UID": uid} for k, uid in enumerate([UID, UID + "1", UID])]
    write_dbf(folder.parents[2] / "image.dbf", images, deleted=[0])
    rows = [
        {"IMA_DBID": image, "PROJ_ANG": f"{angle + 2 - image:.6f}", "U_CENTRE": u, "V_CENTRE": v}
        | ({"SEQ": k + 1} if with_seq else {})
        for k, (angle, u, v) in enumerate(zip(ANGLES, U, V, strict=True))
        for image in (1, 2)
    ]
    rows = rows[::-1] if with_seq else rows
    write_dbf(folder.parents[2] / "FRAME.DBF", [rows[1], *rows], deleted=[0])


@pytest.mark.parametrize("with_seq", [False, True])
def test_database(folder, clean, with_seq):
    to_database(folder, with_seq)
    assert_same(read_scan(folder), clean)
    his_path(folder, 6).unlink()
    assert_same(read_scan(folder), clean, without=[6])


def test_damaged_database(folder):
    to_database(folder)
    table = folder.parents[2] / "FRAME.DBF"
    table.write_bytes(table.read_bytes()[:-50])
    assert "FRAME.DBF: is cut short" in refusal(folder)
    write_dbf(folder.parents[2] / "image.dbf", [{"DBID": 1, "DICOM_UID": "1.2"}])
    assert "image.dbf: lists no scan" in refusal(folder)


def test_finding_scans(folder, clean):
    root = folder.parents[2]
    assert_same(read_scan(root), clean)
    other = write_xvi(root / "patient_2/IMAGES/img_1", blobs(2), [0, 1])
    (root / "loop").symlink_to(root)
    assert find_scans(root) == [other, folder] and find_scans(folder) == [folder]
    assert "holds 2 scans" in refusal(root)


def test_private_paths():
    assert private_path(f"db/Patient_Doe, J 12/IMAGES/img_{UID}/00007.{UID}.his") == (
        "db/Patient_***/IMAGES/img_***/00007.***.his"
    )
    assert private_path("D:\\db\\patient_77\\a\nb") == "D:\\db\\patient_***\\a?b"
    assert private_path("/data/patients/path1/scan 2.mha") == "/data/patients/path1/scan 2.mha"
