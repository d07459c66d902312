"""Carry a mask or label map to another frame."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.destinations import keep_out_of, keep_result
from rtk_dynamic.cli.states import state


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("--mask", type=Path, required=True, metavar="FILE", help="a mask, label map or .seg.nrrd")
    parser.add_argument("--structure", metavar="NAME", help="carry only this segment or label, as a mask")
    text = "the frame on which it was drawn (default: reference, which is volume.mha)"
    parser.add_argument("--frame", type=state, default="reference", metavar="K", help=text)
    parser.add_argument("--to", type=state, required=True, metavar="K", help="the frame to carry it to, or reference")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="such as mask.nrrd; replaced")


def run(options: Namespace) -> None:
    from rtk_dynamic.io.images.files import read_image, write_image
    from rtk_dynamic.io.images.segmentations import read_labels, read_mask
    from rtk_dynamic.io.results.folder import VOLUME, read_result_motion
    from rtk_dynamic.motion.labels import carried_whole, warn_if_beyond

    keep_result(options.output, options.result)
    keep_out_of(options.output, options.mask)
    motion = read_result_motion(options.result).motion
    if options.structure is None:
        labels, grid = read_labels(options.mask)
    else:
        labels, grid, _ = read_mask(options.mask, options.structure)
    if (options.result / VOLUME).is_file():
        warn_if_beyond(labels, grid, read_image(options.result / VOLUME)[1])
    write_image(options.output, *carried_whole(labels, grid, motion, options.frame, options.to))
