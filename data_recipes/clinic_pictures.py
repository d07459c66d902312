"""The patient, the figures and the pictures of docs/clinic.md. It needs the extras `test` and `docs`.

python data_recipes/clinic_pictures.py [--keep FOLDER] [--output FOLDER]

It runs the page's commands, unless the kept folder already holds what they write.
"""

import argparse
import sys
import tempfile
from contextlib import chdir
from io import BytesIO
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import rtk_dynamic
from rtk_dynamic.cli.main import main as command
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.phantoms import anatomy

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
import clinic_case
from dicom_files import gdcm, polygons

VIEWS, PIXELS, SECONDS, CT_SPACING = 180, 104, 45, 2
WINDOW, HALF_WIDTH = (-1000, 300), np.array([42, 52])  # HU; mm along x and z
COLOURS = {"GTV": "#ff5a4f", "ITV": "#ffd23b", "PTV": "#4fb8ff"}


def show(axes: Axes, title: str, units: Array, grid: Grid, centre: Array) -> None:
    """The coronal plane through a point."""
    (x0, _, z0), (x1, _, z1) = grid.bounds + np.outer([-0.5, 0.5], grid.spacing)
    plane = units[:, round(grid.index(centre)[1])]
    axes.imshow(plane, "gray", vmin=WINDOW[0], vmax=WINDOW[1], origin="lower", extent=(x0, x1, z0, z1))
    axes.images[0].set_interpolation("spline16")
    across, along = (centre[::2] + np.outer([-1, 1], HALF_WIDTH)).T
    axes.set(title=title, xlim=across, ylim=along, xticks=[], yticks=[], frame_on=False)


def show_dicom(axes: Axes, title: str, folder: Path, centre: Array) -> None:
    """A series as GDCM reads it, with the contours of its RTSTRUCT where they cross the plane."""
    image = gdcm(folder)
    grid = Grid(image.GetSize(), image.GetSpacing(), image.GetOrigin())
    show(axes, title, sitk.GetArrayFromImage(image), grid, centre)
    for name, contours in polygons(folder / "RS.dcm").items():
        near = [cut for points in contours if len(cut := points[np.abs(points[:, 1] - centre[1]) < 0.6])]
        ends = np.array([[cut[cut[:, 0].argmin()], cut[cut[:, 0].argmax()]] for cut in near])
        ring = np.vstack([ends[:, 0], ends[::-1, 1], ends[:1, 0]])
        axes.plot(ring[:, 0], ring[:, 2], color=COLOURS[name[:3]], linewidth=1.1)


def outline(axes: Axes, name: str, mask: Array, grid: Grid, centre: Array) -> None:
    plane = mask[:, round(grid.index(centre)[1])]
    axes.contour(grid.coordinates(0), grid.coordinates(2), plane, [0.5], colors=COLOURS[name], linewidths=1.1)


def legend(figure: Figure, labels: dict[str, str]) -> None:
    lines = [figure.axes[0].plot([], color=COLOURS[name], label=label)[0] for name, label in labels.items()]
    note = f"Simulated phantom, coronal, {WINDOW[0]} to {WINDOW[1]} HU".replace("-", "−")
    lines += figure.axes[0].plot([], " ", label=note)
    figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False)


def target_figure(folder: Path, truth: Array) -> Figure:
    result, target = rtk_dynamic.read_result(folder / "result"), rtk_dynamic.read_target(folder / "target")
    figure = Figure((10, 3.4), 100, layout="constrained")
    planned, before, after, path = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.9])
    planned_centre = clinic_case.planned_anatomy().centres[anatomy.TUMOUR]
    centre = (target.bone_match @ [*planned_centre, 1])[:3]
    show_dicom(planned, "Planning CT", folder / clinic_case.PLAN, planned_centre)
    for axes, title, volume in ((before, "Scan, uncorrected", result.static), (after, "Corrected", result.volume)):
        show(axes, title, 1000 * (volume / anatomy.TISSUE - 1), result.grid, centre)
    for name, mask in (("GTV", target.mask), ("ITV", target.itv), ("PTV", target.margins["PTV"])):
        outline(after, name, mask, target.grid, centre)
    path.plot(target.times, truth[:, 2], color="0.55", linewidth=3.5, label="true")
    path.plot(target.times, target.centres[:, 2], color=COLOURS["GTV"], linewidth=1.2, label="found")
    path.axhline(target.statistics["planned_position_mm"][2], color="white", linestyle=":", label="planned")
    path.set(xlabel="time, s", ylabel="superior, mm")
    path.spines[["top", "right"]].set_visible(False)
    path.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    legend(figure, {"GTV": "GTV", "ITV": "the day's ITV", "PTV": "PTV, matched on bone"})
    return figure


def dicom_figure(folder: Path, truth: Array) -> Figure:
    titles = {"phase-00": "Phase 0%", "phase-50": "Phase 50%", "mid-position": "Mid-position"}
    titles |= {"average": "Average", "mip": "MIP"}
    figure = Figure((10, 3.2), 100, layout="constrained")
    for axes, (name, title) in zip(figure.subplots(1, len(titles)), titles.items(), strict=True):
        show_dicom(axes, title, folder / "dicom" / name, truth.mean(0))
    legend(figure, {"GTV": "GTV", "ITV": "the day's ITV"})
    return figure


def print_truth(truth: Array) -> None:
    planned = clinic_case.planned_anatomy().centres[anatomy.TUMOUR] - clinic_case.ISOCENTRE
    vectors = {
        "set-up error": clinic_case.SET_UP_ERROR,
        "baseline shift": truth.mean(0) - planned - clinic_case.SET_UP_ERROR,
        "couch shift": planned - truth.mean(0),
        "range": np.ptp(truth, axis=0),
    }
    for name, vector in vectors.items():
        print(f"true {name}: {vector.round(1)} mm")


def save(figure: Figure, path: Path) -> None:
    """A palette of 48 greys and the contours' colours keeps the file small."""
    figure.savefig(drawn := BytesIO(), format="png")
    tints = [np.linspace((40, 40, 40), tuple(bytes.fromhex(colour[1:])), 5) for colour in COLOURS.values()]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([np.linspace((0, 0, 0), (255, 255, 255), 48), *tints]).astype(np.uint8).tobytes())
    Image.open(drawn).convert("RGB").quantize(palette=palette, dither=Image.Dither.NONE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="where the export and all results stay")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        if not (folder / clinic_case.SCAN).exists():
            clinic_case.write_case(folder, VIEWS, PIXELS, SECONDS, CT_SPACING)
        with chdir(folder):
            for words in clinic_case.page_commands():
                done = "-o" in words and Path(words[words.index("-o") + 1]).exists()
                if not done and (status := command(words)):
                    sys.exit(status)
        truth = clinic_case.patient(VIEWS, SECONDS).tracks()[:, 0]
        print_truth(truth)
        with style.context("dark_background"):
            save(target_figure(folder, truth), options.output / "clinic-target.png")
            save(dicom_figure(folder, truth), options.output / "clinic-dicom.png")


if __name__ == "__main__":
    main()
