"""Follow points of one frame through every frame."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.destinations import keep_out_of, keep_result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("--points", type=Path, required=True, metavar="FILE", help="x,y,z in mm, or Slicer markups")
    parser.add_argument("--frame", type=int, required=True, metavar="K", help="the frame at which the points lie there")
    parser.add_argument("--uncertainty", action="store_true", help="add the standard deviations sd_x,sd_y,sd_z")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="such as tracks.csv; replaced")


def run(options: Namespace) -> None:
    from rtk_dynamic.io.results.folder import UNCERTAINTY, read_result_motion
    from rtk_dynamic.io.results.uncertainty_file import read_uncertainty
    from rtk_dynamic.io.tables.points import read_points
    from rtk_dynamic.io.tables.writing import write_tracks
    from rtk_dynamic.motion.uncertainty import checked_uncertainty, track_deviations

    keep_result(options.output, options.result)
    keep_out_of(options.output, options.points)
    motion, frame_of_reference, _ = read_result_motion(options.result)
    points, deviations = read_points(options.points, frame_of_reference), None
    if options.uncertainty:
        uncertainty = checked_uncertainty(read_uncertainty(options.result / UNCERTAINTY), motion)
        deviations = track_deviations(uncertainty, motion, motion.to_reference(points, options.frame), options.frame)
    write_tracks(options.output, motion.track(points, options.frame), deviations)
