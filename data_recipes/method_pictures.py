"""The before-and-after picture on each method's page, from the package's own phantoms. It needs Matplotlib.

python data_recipes/method_pictures.py [--output FOLDER] [--threads N] [METHOD ...]
"""

import argparse
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageOps
from scipy.linalg import expm

from rtk_dynamic import Beam, Geometry, Grid, Result, motion_from_phases, reconstruct, to_hounsfield
from rtk_dynamic.analysis.hounsfield import hounsfield
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import covering
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.figures import emblem, moved, scan_of
from rtk_dynamic.phantoms.head import head, head_scan, sudden_moves
from rtk_dynamic.phantoms.linac.imaging import Linac
from rtk_dynamic.phantoms.measured import breathing_scan
from rtk_dynamic.phantoms.plates import BOTTOM, SPECK_HEIGHT, random_poses, swirled_plates
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing

WIDTH, DPI, MARGIN = 12.0, 100, 14  # inches, pixels an inch, pixels
PLOT_HEIGHT, TEXT_HEIGHT = 1.8, 0.9  # inches
ACCENT = (255, 176, 59)


@dataclass(frozen=True)
class Track:
    """One coordinate of one point in every frame."""

    label: str
    clock_label: str
    clock: Array
    true: Array
    found: Array


@dataclass(frozen=True)
class Comparison:
    """Under each title, one image for each of `rows`, with square pixels and its first row at the top."""

    columns: dict[str, list[Array]]
    rows: list[str]
    window: tuple[float, float]
    unit: str
    track: Track | None = None
    warnings: list[str] = field(default_factory=list)


def on(grid: Grid) -> dict:
    """The keywords by which `reconstruct` yields a volume on this grid."""
    return {"size": grid.size, "spacing": grid.spacing, "origin": grid.origin}


def through_tumour(volume: Array, grid: Grid, tumour: Array) -> list[Array]:
    """The coronal and the axial slice of a volume in LPS."""
    _, y, z = np.round(grid.index(tumour)).astype(int)
    return [volume[::-1, y], volume[z]]


def thorax() -> Comparison:
    """The scan of `rtk-dynamic demo`, with more views and finer pixels."""
    views, grid = 200, Grid((140, 96, 96), 2.5)
    scan, phantom = breathing_scan(views, (112, 160), Linac())
    scan = measured_by(scan.beam or Beam(), scan)
    result = reconstruct(scan, **on(grid))
    plain = reconstruct(scan, motion=still(views), method="fdk", corrections="none", **on(grid))
    frame, tumour = phantom.middle_frame, phantom.tracks()[:, 0]
    volumes = {
        "As measured (FDK)": to_hounsfield(result, plain.volume),
        "Beam corrected": to_hounsfield(result, result.static),
        "Beam and motion corrected": to_hounsfield(result, result.frame(frame)),
        "Truth": hounsfield(phantom.volume(frame, grid, 3), anatomy.TISSUE),
    }
    columns = {title: through_tumour(volume, grid, tumour[frame]) for title, volume in volumes.items()}
    found = result.track(tumour[[frame]], frame)[:, 0]
    track = Track("tumour z, mm", "time, s", scan.times, tumour[:, 2], found[:, 2])
    return Comparison(columns, ["coronal", "axial"], (-1000, 500), "HU", track, result.metrics["warnings"])


def known_motion() -> Comparison:
    """Deep breaths in ideal projections, and the phantom's own DVF."""
    views, grid = 200, Grid((140, 96, 96), 2.5)
    phantom = Thorax(1.5 * irregular_breathing(np.arange(views) * 0.2))
    depths = phantom.breathing - phantom.breathing.min()
    control_grid = covering(np.array([[-180, -125, -200], [180, 125, 200]]), 12)
    cycle = np.multiply.outer([0, depths.max()], anatomy.inhale(control_grid.points()))  # exhale and deepest inhale
    motion = motion_from_phases(cycle, control_grid, 0.5 * depths / depths.max())
    result = reconstruct(phantom.scan(full_turn(views, (112, 160))), motion=motion, **on(grid))
    exhale = int(depths.argmin())
    volumes = before_after_truth(result, "With the known DVF", phantom.volume(exhale, grid, 3))
    columns = {
        title: through_tumour(hounsfield(volume, anatomy.TISSUE), grid, phantom.tracks()[exhale, 0])[:1]
        for title, volume in volumes.items()
    }
    return Comparison(columns, ["coronal"], (-1000, 500), "HU", None, result.metrics["warnings"])


def rigid() -> Comparison:
    """A head that jumps three times by 5 mm and 3°."""
    views, grid, lesion = 180, Grid((96, 108, 108), 2), np.array([27.0, 38, -28])
    geometry = Geometry.circular(np.arange(views) * 2, sid=1000, sdd=1536, shape=(128, 128), pixel_spacing=3)
    maps = sudden_moves(views, seed=1)
    result = reconstruct(head_scan(geometry, maps), preset="rigid", **on(grid))
    volumes = before_after_truth(result, "Motion corrected", voxelise(head(), grid, 3))
    y = round(grid.index([0, -20, 0])[1])
    columns = {title: [hounsfield(volume, anatomy.TISSUE)[::-1, y]] for title, volume in volumes.items()}
    true, found = maps @ np.append(lesion, 1), result.track([lesion], 0)[:, 0]
    track = Track("a point's y, mm", "view", np.arange(views), true[:, 1], found[:, 1])
    return Comparison(columns, ["axial"], (-500, 1300), "HU", track, result.metrics["warnings"])


def tomosynthesis() -> Comparison:
    """Three plates that slide by up to 10 mm. Nine views give no true slice, so the still scan's is shown too."""
    pixel, plates, poses = 0.25, swirled_plates(40, seed=1), random_poses(9, seed=100)
    geometry, grid = plates.geometry(pixel), plates.grid(pixel)
    result = reconstruct(plates.scan(geometry, poses), preset="tomosynthesis", layers=3, **on(grid))
    resting = reconstruct(plates.scan(geometry, 0 * poses), preset="tomosynthesis", motion=still(9), **on(grid))
    z = int(SPECK_HEIGHT - BOTTOM)
    slices = {
        "Uncorrected": result.static[z],
        "Motion corrected": result.volume[z],
        "A scan without motion": resting.volume[z],
        "Truth, without the specks": plates.sheet(z, grid.points()[z, ..., :2], pixel),
    }
    columns = {title: [image[::-1][40:-40, 30:-30]] for title, image in slices.items()}
    return Comparison(columns, ["lowest plate"], (0.03, 0.1), "per mm", None, result.metrics["warnings"])


def optical_flow() -> Comparison:
    """A flat figure that turns by 3° and is sheared in each of five half turns."""
    views, scans, grid = 180, 5, Grid((224, 1, 224), 1)
    geometry = Geometry.circular(np.arange(views * scans), sid=1000, sdd=0, shape=(1, 320), pixel_spacing=1)
    velocity = np.zeros((4, 4))  # in mm a scan; it acts on (x, y, z, 1)
    velocity[0, 2], velocity[2, 0] = np.radians(4), -np.radians(2)
    clock = np.arange(views * scans) / views - scans / 2
    middle, maps = views * scans // 2, expm(clock[:, None, None] * velocity)
    scan = scan_of(emblem(), geometry, maps, noise=0.5)
    result = reconstruct(scan, preset="optical-flow", at_frame=middle, **on(grid))
    volumes = before_after_truth(result, "Motion corrected", voxelise(moved(emblem(), maps[middle]), grid, 4))
    columns = {title: [volume[::-1, 0][20:-20]] for title, volume in volumes.items()}
    return Comparison(columns, ["all five scans"], (0, 1.2), "per mm", None, result.metrics["warnings"])


def before_after_truth(result: Result, after: str, truth: Array) -> dict[str, Array]:
    return {"Uncorrected": result.static, after: result.volume, "Truth": truth}


def plot_track(axes: Axes, track: Track) -> None:
    axes.plot(track.clock, track.true, color="0.55", linewidth=3.5, label="true")
    axes.plot(track.clock, track.found, color=np.divide(ACCENT, 255), linewidth=1.4, label="found")
    axes.set(xlabel=track.clock_label, ylabel=track.label)
    axes.margins(x=0.005, y=0.1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def figure_of(comparison: Comparison) -> Figure:
    """All images share one grey window, which is written below them."""
    first, count = next(iter(comparison.columns.values())), len(comparison.columns)
    heights = [0.95 * WIDTH / count * image.shape[0] / image.shape[1] for image in first]
    parts = [sum(heights) + TEXT_HEIGHT]
    if comparison.track:
        parts.append(PLOT_HEIGHT)
    figure = Figure((WIDTH, sum(parts)), DPI, layout="constrained")
    above, *below = figure.subfigures(len(parts), squeeze=False, height_ratios=parts)[:, 0]
    panels = above.subplots(len(first), count, squeeze=False, height_ratios=heights)
    black, white = comparison.window
    for column, (title, images) in zip(panels.T, comparison.columns.items(), strict=True):
        column[0].set_title(title, fontsize=14)
        for axes, image in zip(column, images, strict=True):
            axes.imshow(image, cmap="gray", vmin=black, vmax=white, interpolation="spline16")
            axes.set(xticks=[], yticks=[], frame_on=False)
    for axes, name in zip(panels[:, 0], comparison.rows, strict=True):
        axes.set_ylabel(name, fontsize=11, color="0.75")
    window = f"{black:g} to {white:g} {comparison.unit}".replace("-", "−")
    above.supxlabel(f"Simulated phantom. One window for all images: {window}", fontsize=11, color="0.75")
    if comparison.track:
        plot_track(below[0].subplots(), comparison.track)
    return figure


def write_picture(path: Path, comparison: Comparison) -> None:
    """A palette of 64 greys and a few shades of the accent keeps the file small."""
    with style.context("dark_background"):
        figure_of(comparison).savefig(drawn := BytesIO(), format="png")
    colours = np.vstack([np.linspace((0, 0, 0), (255, 255, 255), 64), np.linspace((64, 44, 15), ACCENT, 6)])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(colours).astype(np.uint8).tobytes())
    picture = ImageOps.expand(Image.open(drawn).convert("RGB"), MARGIN)
    picture.quantize(palette=palette, dither=Image.Dither.NONE).save(path, optimize=True)


METHODS = {
    "thorax": thorax,
    "tomosynthesis": tomosynthesis,
    "rigid": rigid,
    "optical-flow": optical_flow,
    "known-motion": known_motion,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS), metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    if unknown := set(options.methods) - set(METHODS):
        parser.error(f"there is no picture of {min(unknown)}; choose from {', '.join(METHODS)}")
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.methods:
        with using_threads(options.threads):
            comparison = METHODS[name]()
        write_picture(options.output / f"{name}.png", comparison)
        print(f"{name}.png", *comparison.warnings, sep="\n  ")


if __name__ == "__main__":
    main()
