"""A scanner that is registered is found, read and described, with no other change."""

import shutil

import numpy as np
import pytest
from xvi_export import write_xvi

from rtk_dynamic import (
    Geometry,
    InputError,
    Scan,
    motion_from_transforms,
    read_scan,
    write_corrected_geometry,
    write_scan,
)
from rtk_dynamic.cli.main import main
from rtk_dynamic.io.scanners import registry
from rtk_dynamic.io.scanners.interface import Scanner
from rtk_dynamic.io.scanners.labels import scan_label
from rtk_dynamic.io.scanners.reading import find_scans
from rtk_dynamic.io.scanners.rtk.geometry import read_trajectory

ANGLES = np.arange(0, 360, 15)
VALUES = np.random.default_rng(0).random((len(ANGLES), 12, 16), "f4")


class ToyFile(Scanner):
    name = "toy"
    files = "a .toy file"

    def detect(self, path):
        return path.suffix == ".toy" and path.is_file()

    def read(self, path, options):
        values = np.load(path)
        geometry = Geometry.circular(ANGLES, sid=1000, sdd=1500, shape=values.shape[1:], pixel_spacing=20)
        return Scan(values, geometry, facts={"kind": self.name})


class ToyFolder(ToyFile):
    """Upside down, but no mirror image: its axes cannot be told from the geometry."""

    name = "toy folder"
    files = "Toy.txt"
    axes = ("left", "inferior", "posterior")
    index_files = ("toy.txt",)

    def detect(self, path):
        return (path / "Toy.txt").is_file()

    def read(self, path, options):
        return super().read(path / "frames.toy", options)


def save(path, values=VALUES):
    with path.open("wb") as file:
        np.save(file, values)


@pytest.fixture
def archive(tmp_path, monkeypatch):
    first, *others = registry.SCANNERS
    monkeypatch.setattr(registry, "SCANNERS", [first, f"{__name__}:ToyFile", f"{__name__}:ToyFolder", *others])
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
    save(tmp_path / "a/one.toy")
    (tmp_path / "a/._one.toy").write_text("left by a Mac")
    save(tmp_path / "b/frames.toy", VALUES / 2)
    (tmp_path / "b/Toy.txt").write_text("toy")
    write_xvi(tmp_path / "c", np.arange(2 * 16 * 16).reshape(2, 16, 16) / 512, [0, 1])
    return tmp_path


def test_files_and_folders_are_found_beside_xvi(archive):
    assert find_scans(archive) == [archive / "a/one.toy", archive / "b", archive / "c"]
    assert find_scans(archive / "a/one.toy") == [archive / "a/one.toy"]
    with pytest.raises(InputError, match="holds 3 scans"):
        read_scan(archive)
    (archive / "empty").mkdir()
    with pytest.raises(InputError, match=r"no XVI scan .* and no toy scan \(a .toy file\)"):
        read_scan(archive / "empty")


@pytest.mark.parametrize("name", ["a/one.toy", "a"])
def test_unknown_axes_stay_rtks(archive, name):
    scan = read_scan(archive / name)
    np.testing.assert_array_equal(scan.projections, VALUES)
    assert (scan.frame_of_reference, scan.warnings, scan.beam) == ("rtk", (), None)
    assert "IEC 61217" in read_scan(archive / name, frame_of_reference="lps").warnings[0]


@pytest.mark.parametrize("name", ["b", "b/Toy.txt"])
def test_known_axes_become_the_patients(archive, name):
    scan = read_scan(archive / name)
    assert scan.frame_of_reference == "lps" and "head first supine is assumed" in scan.warnings[0]
    assert read_scan(archive / name, patient_position="HFS").warnings == ()
    np.testing.assert_allclose(scan.geometry.source[[0, 6]], [[0, 1000, 0], [1000, 0, 0]], atol=1e-9)
    np.testing.assert_allclose(scan.geometry.row_step[0], [0, 0, -20])


@pytest.mark.parametrize("name", ["b", "c"])
def test_a_corrected_geometry_is_in_the_scanners_axes_again(archive, name):
    scan = read_scan(archive / name, patient_position="FFP")
    still = motion_from_transforms(np.tile(np.eye(4), (len(scan), 1, 1)))
    write_corrected_geometry(archive / "geometry.xml", scan, still)
    own = read_scan(archive / name, frame_of_reference="rtk").geometry
    np.testing.assert_allclose(read_trajectory(archive / "geometry.xml").panel.source, own.source, atol=1e-3)


def test_options_are_heeded_or_refused(archive):
    assert read_scan(archive / "b", kv=100, kv_filter="bow-tie").beam.kv == 100
    with pytest.raises(InputError, match=r"one\.toy: i0 does not apply to toy scans"):
        read_scan(archive / "a/one.toy", i0=1000)
    with pytest.raises(InputError, match="flat does not apply to XVI scans"):
        read_scan(archive / "c", flat="flat.mha")


def test_a_geometry_file_still_leads_to_rtks_reader(archive):
    write_scan(read_scan(archive / "a"), archive / "stack")
    with pytest.raises(InputError, match="say with --regexp"):
        read_scan(archive / "b", archive / "stack/geometry.xml")


def test_labels_follow_the_content(archive):
    labels = [scan_label(path) for path in find_scans(archive)]
    assert len(set(labels)) == 3
    assert labels[2] == "scan-269c59c0f604"  # as released: finished batches are found by it
    assert scan_label(shutil.copy(archive / "a/one.toy", archive / "renamed.toy")) == labels[0]
    save(archive / "b/frames.toy", VALUES / 3)
    assert scan_label(archive / "b") != labels[1]


@pytest.mark.parametrize(("name", "kind"), [("a/one.toy", "toy"), ("b", "toy folder")])
def test_info_needs_no_flag(archive, capsys, name, kind):
    assert main(["info", archive / name]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {f"kind {kind}", "pixels 16 x 12", f"name in a batch {scan_label(archive / name)}"} <= set(lines)
