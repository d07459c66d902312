"""Follow points of one frame, or of the reference state, through every frame."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.destinations import keep_out_of, keep_result
from rtk_dynamic.cli.states import state
from rtk_dynamic.io.privacy import file_error


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("--points", type=Path, required=True, metavar="FILE", help="x,y,z in mm, or Slicer markups")
    text = "the frame at which the points lie there, or reference for points picked on volume.mha"
    parser.add_argument("--frame", type=state, required=True, metavar="K", help=text)
    parser.add_argument("--uncertainty", action="store_true", help="add the standard deviations sd_x,sd_y,sd_z")
    parser.add_argument("--times", action="store_true", help="add each frame's time, as time_s")
    parser.add_argument("--names", action="store_true", help="add each point's name or label, as name")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="such as tracks.csv; replaced")


def run(options: Namespace) -> None:
    from rtk_dynamic.io.images.files import read_image
    from rtk_dynamic.io.results.folder import UNCERTAINTY, VOLUME, read_result_motion
    from rtk_dynamic.io.results.uncertainty_file import read_uncertainty
    from rtk_dynamic.io.tables.points import read_named_points
    from rtk_dynamic.io.tables.writing import write_tracks
    from rtk_dynamic.motion.model import in_reference, warn_if_outside
    from rtk_dynamic.motion.uncertainty import checked_uncertainty, track_deviations

    keep_result(options.output, options.result)
    keep_out_of(options.output, options.points)
    stored = read_result_motion(options.result)
    motion = stored.motion
    if options.times and stored.times is None:
        raise file_error(options.result, "its scan gave no times; leave out --times")
    points, names = read_named_points(options.points, stored.frame_of_reference)
    if (options.result / VOLUME).is_file():
        warn_if_outside(points, read_image(options.result / VOLUME)[1])
    deviations = None
    if options.uncertainty:
        uncertainty = checked_uncertainty(read_uncertainty(options.result / UNCERTAINTY), motion)
        anchor = None if options.frame == "reference" else options.frame
        deviations = track_deviations(uncertainty, motion, in_reference(motion, points, options.frame), anchor)
    write_tracks(
        options.output,
        motion.track(points, options.frame),
        deviations,
        times=stored.times if options.times else None,
        names=names if options.names else None,
    )
