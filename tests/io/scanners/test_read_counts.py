"""Counts as laboratories keep them."""

import numpy as np
import pytest
from PIL import Image

from rtk_dynamic import Geometry, Grid, InputError, flat_field, read_scan, write_geometry, write_image
from rtk_dynamic.api import plan

VIEWS, ROWS, COLUMNS, PITCH = 12, 12, 40, 8.0
ANGLES = np.arange(VIEWS) * 30.0
GEOMETRY = Geometry.circular(ANGLES, sid=1000, sdd=1536, shape=(ROWS, COLUMNS), pixel_spacing=PITCH)
X = (np.arange(COLUMNS) - 19.5) * PITCH / 1.536 - 10 * np.sin(np.radians(ANGLES))[:, None, None]
WATER = 0.02 * np.sqrt(np.maximum(60**2 - X**2, 0)) * np.linspace(0.8, 1, ROWS)[:, None]
RANDOM = np.random.default_rng(0)
BEAM, DARK = RANDOM.uniform(15000, 25000, (ROWS, COLUMNS)), RANDOM.uniform(200, 900, (ROWS, COLUMNS))


@pytest.fixture
def save(tmp_path):
    write_geometry(tmp_path / "geometry.xml", GEOMETRY)

    def saved(values, name="stack.mha", origin=None):
        write_image(tmp_path / name, values, Grid(values.shape[::-1], (PITCH, PITCH, 1), origin))
        return tmp_path / name, tmp_path / "geometry.xml"

    return saved


def halved(values):
    return (values[:, ::2] + values[:, 1::2]) / 2


@pytest.mark.parametrize(("kind", "i0"), [("u1", 250), ("i2", 3e4), ("u4", 3e6), ("i4", 3e6), ("f4", 1), ("f8", 5e4)])
def test_any_number_type_goes_with_the_readers_flags(save, kind, i0):
    counts = (0.1 * i0 + 0.9 * i0 * np.exp(-WATER)).astype(kind)
    scan = read_scan(*save(counts), i0=i0, idark=0.1 * i0, lowercrop=(3, 2), binning=(1, 2), wpc=(0, 2))
    expected = 2 * np.log(0.9 * i0 / (halved(counts[:, 2:, 3:].astype(float)) - 0.1 * i0))
    np.testing.assert_allclose(scan.projections, expected, atol=1e-5)
    corner = GEOMETRY.first_pixel + 3 * GEOMETRY.column_step + 2.5 * GEOMETRY.row_step
    np.testing.assert_allclose(scan.geometry.first_pixel, corner, atol=1e-6)
    assert scan.facts["pixel_origin"] == [-16.5 * PITCH, -3 * PITCH] and scan.beam is not None


@pytest.mark.parametrize("options", [{"spr": 0.1, "airthres": 1.9e4}, {"radius": (1, 0), "multiplier": 1}])
def test_rtks_own_corrections_take_floats_as_they_take_its_type(save, options):
    counts = np.rint(2e4 * np.exp(-WATER))
    counts[:, 5, 20] = 25000
    plain = read_scan(*save(counts.astype("f4")), i0=2e4).projections
    floats, whole = (read_scan(*save(counts.astype(k)), i0=2e4, **options).projections for k in ("f4", "u2"))
    np.testing.assert_allclose(floats, whole, atol=2e-4)  # whole numbers lose up to one count in 5000
    assert np.abs(floats - plain).max() > 0.03


def test_i0_is_estimated_for_floats_and_needed_for_whole_numbers(save):
    scan = read_scan(*save((123.5 * np.exp(-WATER)).astype("f4")), i0=0)
    np.testing.assert_allclose(scan.projections, WATER, atol=1e-5)
    assert "estimated" in scan.warnings[0]
    with pytest.raises(InputError, match="holds whole numbers"):
        read_scan(*save((20 * np.exp(-WATER)).astype("i4")), binning=2)


@pytest.mark.parametrize("binning", [(1, 1), (1, 2)])
def test_a_dead_border_is_dropped_and_dead_pixels_are_filled(save, binning):
    counts = np.zeros(WATER.shape, "f4")
    counts[:, 1:-1, 2:-3] = 5e4 * np.exp(-WATER[:, 1:-1, 2:-3])
    expected = counts[:, 1:-1, 2:-3].copy()
    counts[:, 4, 3], counts[2, 6, 3] = 0, np.nan  # in air
    scan = read_scan(*save(counts), i0=5e4, binning=binning)
    np.testing.assert_allclose(
        scan.projections, np.log(5e4 / (halved(expected) if 2 in binning else expected)), atol=1e-5
    )
    corner = GEOMETRY.first_pixel + 2 * GEOMETRY.column_step + (1 + binning[1]) / 2 * GEOMETRY.row_step
    np.testing.assert_allclose(scan.geometry.first_pixel, corner, atol=1e-6)
    assert "dropped a border of 130 pixels" in scan.warnings[0]


def repeated(image, count):
    """Frames whose noise cancels only in the mean of all."""
    noise = RANDOM.normal(0, 60, (count, *image.shape))
    return (image + noise - noise.mean(0)).astype("f4")


def test_many_flat_and_dark_frames_are_averaged(save):
    counts, flats, darks = DARK + BEAM * np.exp(-WATER), repeated(BEAM + DARK, 5), repeated(DARK, 7)
    np.testing.assert_allclose(flat_field(counts, flats, darks), WATER, atol=1e-5)
    references = {"flat": save(flats, "flats.nrrd")[0], "dark": save(darks, "darks.mha")[0]}
    np.testing.assert_allclose(read_scan(*save(counts), **references).projections, WATER, atol=1e-5)
    scan = read_scan(*save(counts), **references, uppercrop=4, binning=(1, 2))
    expected = np.log(halved(BEAM[None]) / halved(counts - DARK))[:, :, :-4]
    np.testing.assert_allclose(scan.projections, expected, atol=1e-5)
    with pytest.raises(InputError, match="too unlike"):
        read_scan(*save(counts), flat=save(counts[:5], "others.mha")[0])


def test_a_folder_of_tiffs_with_its_flats_and_darks(save, tmp_path):
    (tmp_path / "darks").mkdir()
    (tmp_path / "darks/notes.txt").write_text("lamp off")
    stacks = {"p": DARK + BEAM * np.exp(-WATER), "flat": repeated(BEAM + DARK, 3), "darks/d": repeated(DARK, 2)}
    for name, frames in stacks.items():
        for k, frame in enumerate(frames):
            Image.fromarray(frame.astype("f4")).save(tmp_path / f"{name}_{k}.tif")
    options = {"regexp": "^p_", "nsort": True, "newspacing": PITCH, "dark": tmp_path / "darks"}
    scan = read_scan(tmp_path, tmp_path / "geometry.xml", flat=tmp_path / "flat_*.tif", **options)
    np.testing.assert_allclose(scan.projections, WATER, atol=1e-5)
    assert "--neworigin=-156,-44 centres them" in scan.warnings[0]
    with pytest.raises(InputError, match="names no image files"):
        read_scan(tmp_path, tmp_path / "geometry.xml", flat=tmp_path / "white_*.tif", **options)


def test_an_origin_at_the_corner_is_named(save):
    files = save(WATER.astype("f4"), origin=(0, 0, 0))
    scan = read_scan(*files)
    assert "origin at a corner" in scan.warnings[0] and "--neworigin=-156,-44 " in scan.warnings[0]
    with pytest.raises(InputError, match="the images' origin"):
        plan(scan, spacing=8)
    centred = read_scan(*files, neworigin=(-156, -44))
    np.testing.assert_allclose(centred.geometry.first_pixel, GEOMETRY.first_pixel, atol=1e-6)
    offsets = {"projection_offset_x": -156, "projection_offset_y": -44}
    write_geometry(files[1], Geometry.circular(ANGLES, sid=1000, sdd=1536, shape=(1, 1), pixel_spacing=1, **offsets))
    assert centred.warnings == read_scan(*files).warnings == ()
