"""TrueBeam exports: each gives the clean scan, or says what is wrong."""

import json
import re
import shutil

import numpy as np
import pytest
from varian_export import AIR, PATIENT, RATE, frame_path, varian_geometry, write_varian, write_xim

from rtk_dynamic import Beam, InputError, read_scan
from rtk_dynamic.cli.main import main
from rtk_dynamic.io.scanners.labels import scan_label
from rtk_dynamic.io.scanners.reading import find_scans
from rtk_dynamic.io.scanners.varian.xim import read_xim

COUNT, SHAPE, PITCH, LATERAL = 24, (18, 32), 12.0, -160.0
ANGLES = 91 + 15.0 * np.arange(COUNT)
ROW, COLUMN = np.ogrid[: SHAPE[0], : SHAPE[1]]
CENTRES = 22 + 3 * np.sin(np.arange(COUNT))[:, None, None]
BLOB = 3 * np.maximum(1 - ((ROW - 7) ** 2 + (COLUMN - CENTRES) ** 2) / 64, 0) ** 2


def export(folder, angles=ANGLES, **more):
    return write_varian(folder, BLOB, angles, pitch=PITCH, lateral=LATERAL, **more)


@pytest.fixture
def folder(tmp_path):
    return export(tmp_path / "patient_907311/2024-01-31")


def rewrite(paths, pixels=lambda counts: counts, compressed=True, **changes):
    for path in list(paths):
        frame = read_xim(path)
        write_xim(path, pixels(frame.counts()), frame.properties | changes, compressed)


def edit(folder, pattern, replacement, encoding="utf-8"):
    text = (folder / "Scan.xml").read_text("utf-8")
    (folder / "Scan.xml").write_bytes(re.sub(pattern, replacement, text).encode(encoding))


def assert_right(scan, without=(), warning=None, atol=2e-3):
    kept = np.delete(np.arange(COUNT), list(without))
    np.testing.assert_allclose(scan.projections, BLOB[kept], atol=atol)
    np.testing.assert_allclose(scan.times, kept / RATE, atol=1e-6)
    truth = varian_geometry(ANGLES[kept], SHAPE, PITCH, LATERAL)
    for part in ("source", "first_pixel", "column_step", "row_step"):
        np.testing.assert_allclose(getattr(scan.geometry, part), getattr(truth, part), atol=1e-6)
    assert (scan.facts["dropped_frames"], scan.facts["acquired_frames"]) == (list(without), COUNT)
    assert [warning in text for text in scan.warnings] == ([True] if warning else [])
    assert not re.search(f"{PATIENT}|907311", json.dumps([scan.facts, scan.warnings], ensure_ascii=False))


@pytest.mark.parametrize("part", ["", "..", "Scan.xml", "Acquisitions/783958020"])
def test_clean_scan(folder, part):
    scan = read_scan(folder / part)
    assert_right(scan)
    assert (scan.frame_of_reference, scan.beam) == ("lps", Beam(kv=125, bow_tie=True, anti_scatter_grid=True))
    assert (scan.facts["acquired"], scan.facts["air_scans"]) == ("2024-01-31T09:05:07", 10)


def test_the_other_way_round_takes_the_other_air_scans(tmp_path):
    np.testing.assert_allclose(read_scan(export(tmp_path, ANGLES[::-1])).projections, BLOB, atol=2e-3)


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize("shape", [(2, 2), (7, 5), (16, 12)])
def test_pixels_come_back_whatever_their_steps(tmp_path, shape, compressed):
    random = np.random.default_rng(0)
    counts = 500 + random.integers(0, 40, shape) * random.choice([1, 1, 1, 1, 100, 25000], shape)
    write_xim(tmp_path / "a.xim", counts, {}, compressed)
    np.testing.assert_array_equal(read_xim(tmp_path / "a.xim").counts(), counts)


def spoil_table(path):
    path.write_bytes(path.read_bytes()[:36] + b"\xff" * 8 + path.read_bytes()[44:])


DAMAGE = {
    "empty": lambda path: write_xim(path, np.zeros((0, 0)), {}),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "file cut": lambda path: path.write_bytes(b""),
    "not a .xim": lambda path: path.write_bytes(bytes(5000)),
    "damaged pixels": spoil_table,
    "no readable angle": lambda path: rewrite([path], KVSourceRtn=3.4028234663852886e38),
    "no readable panel": lambda path: rewrite([path], KVDetectorLat=None),
    "not the size": lambda path: rewrite([path], lambda counts: counts[1:]),
    "blank": lambda path: rewrite([path], lambda counts: 0 * counts),
    "no dose": lambda path: rewrite([path], lambda counts: counts // 100),
    "treatment beam": lambda path: rewrite([path], MVBeamOn=1),
}


@pytest.mark.parametrize("reason", DAMAGE)
def test_dropped_frames(folder, reason):
    for number in (0, 6, COUNT - 1):
        DAMAGE[reason](frame_path(folder, number))
    assert_right(read_scan(folder), [0, 6, COUNT - 1], reason)


def test_a_missing_file_and_a_stray_angle(folder):
    rewrite([frame_path(folder, 6)], KVSourceRtn=200.0)
    assert_right(read_scan(folder), [6], "out of line")
    frame_path(folder, 6).unlink()
    assert_right(read_scan(folder), [6], "no .xim file")


def test_times_without_the_frames_clock(folder):
    rewrite([frame_path(folder, 0)], StartTime=5)
    assert_right(scan := read_scan(folder), warning="interpolated")
    assert scan.facts["acquired"] == "2024-01-31T09:05:07"
    rewrite(folder.rglob("Proj*"), StartTime=None)
    assert_right(read_scan(folder))


def test_the_output_without_a_chamber_or_without_its_scale(folder):
    rewrite(folder.rglob("Filter*"), KVMilliAmperes=None)
    assert_right(read_scan(folder))
    export(folder)
    rewrite(folder.rglob("Proj*"), KVNormChamber=None, KVMilliAmperes=None, KVMilliSeconds=None)
    assert_right(read_scan(folder), atol=0.13)  # pulses differ by 3%, and air scans by 9%
    rewrite(folder.rglob("Proj*"), KVNormChamber=90000)
    assert_right(read_scan(folder), warning="mA × ms", atol=0.1)


def test_the_air_scans_of_the_frames_mode_are_chosen(folder):
    others = {
        "AIR-Full-Bowtie-125KV/Current": {"KVCollimatorShape": "Full Fan V1"},
        "AIR-Half-Bowtie-100KV/Current": {"KVKiloVolts": 100.0},
        "AIR-Half-Bowtie-125KV/Factory": {},
    }
    for name, changes in others.items():
        copy = shutil.copytree(folder / AIR, folder / "Calibrations" / name)
        rewrite(copy.iterdir(), lambda counts: counts // 2, **changes)
    assert_right(read_scan(folder))
    shutil.rmtree((folder / AIR).parent)
    assert "no air scan was taken with the frames' voltage" in read_scan(folder).warnings[0]


def test_air_scans_from_elsewhere(folder, tmp_path):
    (folder / "Calibrations").rename(tmp_path / "air")
    with pytest.raises(InputError, match=r"patient_\*\*\*.* has no air scan.*--flat"):
        read_scan(folder)
    assert_right(read_scan(folder, flat=tmp_path / "air"))
    assert "bow tie" in read_scan(folder, i0=48000).warnings[0]


def test_the_blades_shadow_is_cropped_and_flags_crop_more(folder):
    rewrite(folder.rglob("*.xim"), lambda counts: np.where(ROW < 2, 30, counts))
    scan, truth = read_scan(folder, uppercrop=3), varian_geometry(ANGLES, SHAPE, PITCH, LATERAL)
    np.testing.assert_allclose(scan.projections, BLOB[:, 2:, :-3], atol=2e-3)
    np.testing.assert_allclose(scan.geometry.first_pixel, truth.first_pixel + 2 * truth.row_step, atol=1e-6)


@pytest.mark.parametrize(
    ("pattern", "replacement", "encoding", "warning"),
    [
        ("\n", "\r\n", "utf-16", None),
        (r"0\.0<", "0,0<", "cp1252", None),
        (r"</?\w+", lambda tag: tag[0].upper(), "utf-8-sig", None),
        ("HFS", "Head First-Supine", "utf-8", None),
        ("HFS", "", "utf-8", "head first supine is assumed"),
        (r"1000\.0", "1,000", "utf-8", "the frames' own 1000 and 1500 mm"),
    ],
)
def test_scan_xml_as_people_save_it(folder, pattern, replacement, encoding, warning):
    edit(folder, pattern, replacement, encoding)
    assert_right(read_scan(folder), warning=warning)


def test_distances_in_doubt(folder):
    edit(folder, "1500", "1540")
    assert "belong together" in read_scan(folder).warnings[0]
    (folder / "Scan.xml").unlink()
    rewrite(folder.rglob("Proj*"), KVSourceVrt=None)
    with pytest.raises(InputError, match="SAD and SID"):
        read_scan(folder)


def test_feet_first(tmp_path):
    geometry = read_scan(export(tmp_path, position="FeetFirstSupine")).geometry
    np.testing.assert_allclose(geometry.source, varian_geometry(ANGLES, SHAPE, PITCH).source * [-1, 1, 1], atol=1e-6)
    np.testing.assert_allclose(geometry.row_step[0], [0, 0, PITCH])


def test_each_acquisition_is_found_once_and_a_lost_one_fails(folder, tmp_path, capsys):
    other, lost = export(tmp_path / "q", ANGLES + 1), export(tmp_path / "r")
    for path in list(lost.rglob("Proj*")):
        path.unlink()
    scans = find_scans(tmp_path)
    assert scans == [frame_path(folder, 0).parent, frame_path(other, 0).parent, lost]
    assert len(set(map(scan_label, scans))) == 3
    assert main(["info", folder]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "kind Varian TrueBeam" in shown and scan_label(scans[0]) in shown and "2024" not in shown
    with pytest.raises(InputError, match="holds no frames"):
        read_scan(lost)
