"""Data Exchange and NXtomo files of two balls, whose projections are a closed form."""

import h5py
import numpy as np
import pytest

from rtk_dynamic import Geometry, InputError, read_scan, write_geometry
from rtk_dynamic.io.scanners.reading import find_scans

VIEWS, SHAPE, PITCH = 60, (6, 48), 0.5
ANGLES = 6.0 * np.arange(VIEWS)
RANDOM = np.random.default_rng(0)
BEAM, DARK = RANDOM.uniform(2e4, 3e4, SHAPE), RANDOM.uniform(100, 300, SHAPE)


def circular(angles=ANGLES, sdd=0, **more):
    return Geometry.circular(angles, sid=40, sdd=sdd, shape=SHAPE, pixel_spacing=PITCH, **more)


def balls(g):
    row, column = np.indices(SHAPE)[..., None, None]
    pixels = g.first_pixel + row * g.row_step + column * g.column_step
    rays = g.source + 0 * pixels if g.parallel else pixels - g.source
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    misses = [np.linalg.norm(np.cross(pixels - centre, rays), axis=-1) for centre in ((4, 0, 1), (-1, 0.5, -3))]
    return np.moveaxis(sum(0.4 * np.sqrt(np.maximum(4 - miss**2, 0)) for miss in misses), 2, 0)


def put(file, name, values, unit=None):
    file[name] = values
    if unit:
        file[name].attrs["units"] = unit


def exchange(path, theta=(ANGLES, "deg"), pixel=(500, "microns"), sinograms=False):
    with h5py.File(path, "w") as file:
        counts = np.rint(DARK + BEAM * np.exp(-balls(circular()))).astype("u2")
        file.create_dataset("exchange/data", data=counts.swapaxes(0, 1) if sinograms else counts, compression="gzip")
        file["exchange/data"].attrs["axes"] = "y:theta:x" if sinograms else "theta:y:x"
        file["exchange/data_white"] = DARK + BEAM * np.array([0.9, 1, 1.1])[:, None, None]
        file["exchange/data_dark"] = [DARK - 50, DARK + 50]
        put(file, "exchange/theta", *theta)
        put(file, "measurement/instrument/detector/pixel_size", 6.5, "um")
        put(file, "measurement/instrument/detection_system/objective/resolution", *pixel)
    return path


def nxtomo(path, geometry, entry="entry0000", **more):
    """Darks, flats, projections, an invalid frame and flats again, in a beam that fades by a fifth."""
    fading = np.interp(np.arange(VIEWS), [-0.5, VIEWS - 0.5], [1, 0.8])[:, None, None]
    frames = [0 * BEAM, 0 * BEAM, BEAM, BEAM, *(BEAM * fading * np.exp(-balls(geometry))), 0 * BEAM, 0.8 * BEAM]
    fields = {
        "definition": ("NXtomo",),
        "instrument/detector/data": (np.rint(frames + DARK).astype("i4"),),
        "instrument/detector/image_key": ([2, 2, 1, 1, *[0] * VIEWS, 3, 1],),
        "instrument/detector/x_pixel_size": (PITCH / 1000, "m"),
        "instrument/detector/y_pixel_size": (PITCH * 1000, np.bytes_("micrometres")),
        "sample/rotation_angle": (np.pad(ANGLES, (4, 2)), "degree"),
    }
    if not geometry.parallel:
        fields |= {"instrument/source/distance": (-4, "cm"), "instrument/detector/distance": (20, "mm")}
    with h5py.File(path, "w") as file:
        for name, stated in (fields | {name.replace("__", "/"): stated for name, stated in more.items()}).items():
            put(file, f"{entry}/{name}", *stated)
    return path


def assert_right(scan, geometry):
    """The pixels are the balls' projections along the rays that the reader gives."""
    np.testing.assert_allclose(scan.projections, balls(geometry), atol=3e-4)
    np.testing.assert_allclose(balls(scan.geometry), balls(geometry), atol=1e-5)


@pytest.mark.parametrize(
    "form",
    [{}, {"sinograms": True}, {"theta": (np.radians(ANGLES), "rad")}, {"theta": (ANGLES,), "pixel": ([5e-4], "m")}],
)
def test_data_exchange(tmp_path, form):
    scan = read_scan(exchange(tmp_path / "scan.h5", **form))
    assert_right(scan, circular())
    assert scan.facts["kind"] == "Data Exchange" and scan.frame_of_reference == "rtk"
    assert ["parallel" in scan.warnings[0], "middle of the panel" in scan.warnings[1]] == [True] * len(scan.warnings)


def test_what_has_no_unit_is_named(tmp_path):
    path = exchange(tmp_path / "scan.h5", theta=(np.radians(ANGLES),), pixel=(500,))
    with h5py.File(path, "a") as file:
        del file["measurement/instrument/detector"]
    first, second, *_ = read_scan(path).warnings
    assert "radians" in first and "no pixel size" in second
    assert_right(read_scan(path, newspacing=PITCH), circular())


@pytest.mark.parametrize("entry", ["entry0000", "entry1/tomo_entry"])
def test_nxtomo_with_flats_before_and_after(tmp_path, entry):
    scan = read_scan(nxtomo(tmp_path / "scan.nxs", circular(), entry))
    assert_right(scan, circular())
    assert "dropped 1 frames" in scan.warnings[0]


@pytest.mark.parametrize("sense", [1, -1])
def test_a_cone_beam_turns_the_way_that_its_projections_show(tmp_path, sense):
    geometry = circular(sense * ANGLES, 60, projection_offset_x=-2 * PITCH)
    path = nxtomo(tmp_path / "scan.nx", geometry, instrument__detector__x_rotation_axis_pixel_position=(25.5,))
    scan = read_scan(path)
    assert_right(scan, geometry)
    assert len(scan.warnings) == 1


def test_esrfs_alignment_frames_and_axis(tmp_path):
    geometry = circular(projection_offset_x=3 * PITCH)
    keys = {"instrument__detector__image_key": ([2, 2, 1, 1, *[0] * VIEWS, 0, 1],)}
    keys["instrument__detector__image_key_control"] = ([2, 2, 1, 1, *[0] * VIEWS, -1, 1],)
    path = nxtomo(tmp_path / "scan.nx", geometry, **keys, instrument__detector__x_rotation_axis_pixel_position=(-3,))
    assert_right(read_scan(path), geometry)


def test_a_geometry_file_and_flags_take_the_files_place(tmp_path):
    geometry = circular(ANGLES + 5, 70, projection_offset_x=1)
    write_geometry(tmp_path / "geometry.xml", geometry)
    path = nxtomo(tmp_path / "scan.nx", geometry)
    assert_right(read_scan(path, tmp_path / "geometry.xml"), geometry)
    np.testing.assert_allclose(read_scan(path, lowercrop=(4, 1)).projections, balls(geometry)[:, 1:, 4:], atol=3e-4)


def test_files_without_flat_fields(tmp_path):
    with h5py.File(path := exchange(tmp_path / "scan.h5"), "a") as file:
        del file["exchange/data_white"], file["exchange/data_dark"], file["exchange/data"]
        file["exchange/data"] = np.exp(-balls(circular()))
    with pytest.raises(InputError, match="has no flat fields"):
        read_scan(path)
    assert_right(read_scan(path, i0=1), circular())
    np.testing.assert_allclose(read_scan(path, nolineint=True).projections, np.exp(-balls(circular())), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sample__rotation_angle": (ANGLES[1:],)}, "has 59 angles for 66 frames"),
        ({"instrument__detector__image_key": ([0, 1],)}, "no image_key for each"),
        ({"instrument__detector__data": (h5py.ExternalLink("gone.h5", "data"),)}, "links to is missing"),
        ({"instrument__detector__data": (np.zeros((66, *SHAPE)),)}, "no signal"),
        ({"instrument__detector__x_pixel_size": (0.5,)}, "no pixel size with its unit"),
        ({"sample__z_translation": (np.arange(66), "mm")}, "shifted by 59 mm"),
    ],
)
def test_refusals(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"scan.nx: .*{cause}"):
        read_scan(nxtomo(tmp_path / "scan.nx", circular(sdd=60), **changes))


def test_a_search_finds_scans_and_damaged_files_but_no_other_hdf5(tmp_path):
    path, cut = exchange(tmp_path / "a.h5"), tmp_path / "b.h5"
    cut.write_bytes(path.read_bytes()[:3000])
    with h5py.File(tmp_path / "transform.h5", "w") as file:
        file["TransformGroup/0"] = 1
    assert find_scans(tmp_path) == [path, cut]
    with pytest.raises(InputError, match=r"b\.h5: is cut short"):
        read_scan(cut)


def test_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("rtk_dynamic.io.scanners.hdf5.scanner.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\[hdf5\]"):
        read_scan(exchange(tmp_path / "scan.h5"))
