"""Write a tetrahedral mesh of the lungs with its displacement at each frame."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from rtk_dynamic.cli.destinations import keep_out_of, keep_result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="such as lungs.vtu; replaced")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--nodes", type=int, default=600, metavar="N", help="about how many nodes (default: 600)")
    which.add_argument("--mesh", type=Path, metavar="FILE", help="your own mesh, in place of one of the lungs")
    parser.add_argument("--frame", type=int, action="append", metavar="K", help="may be repeated (default: all)")


def run(options: Namespace) -> None:
    from rtk_dynamic.io.images.meshes import read_mesh, write_mesh
    from rtk_dynamic.io.results.folder import read_result
    from rtk_dynamic.methods.thorax.meshing import lung_mesh

    keep_result(options.output, options.result)
    keep_out_of(options.output, options.mesh)
    result = read_result(options.result)
    if options.mesh:
        mesh = read_mesh(options.mesh)
    else:
        axis = 2 if result.frame_of_reference == "lps" else 1
        mesh = lung_mesh(result.volume, result.grid, nodes=options.nodes, axis=axis)
    write_mesh(options.output, mesh, result.motion, options.frame)
