"""One scan from its files to its result folder, with checkpoints on the way."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from rtk_dynamic.core.stopwatch import Stopwatch
from rtk_dynamic.io.privacy import private_path
from rtk_dynamic.io.results.checkpoints import checkpoint_path, read_checkpoint, run_identity, write_checkpoint
from rtk_dynamic.io.results.folder import GEOMETRY, REPORT, check_destination, write_metrics, write_result
from rtk_dynamic.io.scanners.rtk.geometry_file import write_corrected_geometry
from rtk_dynamic.methods import chosen_method
from rtk_dynamic.pipeline.result import Result
from rtk_dynamic.report.page import write_report

from .console import Progress, say
from .destinations import check_writable, keep_out_of
from .options import input_paths, read_inputs


def reconstruct_to_folder(options: Namespace, progress: Progress, warn: Callable[[list[str]], None]) -> Result:
    """`options` are those of the reconstruct command. `warn` gets each warning once, as early as it is known."""
    store = checkpoint_path(options.output)
    keep_out_of(options.output, *input_paths(options))
    check_destination(options.output, options.overwrite)
    check_writable(options.output)
    if store.exists() and not options.resume:
        say(f"note: starting afresh; with --resume this run would continue from {private_path(store)}")

    before = Stopwatch("reading")
    scan, settings = read_inputs(options)
    warn(list(scan.warnings))
    identity = run_identity(scan, settings)
    resume = read_checkpoint(store, identity) if options.resume and store.exists() else None
    if resume:
        say(f"continuing after level {resume.levels_done}")

    from rtk_dynamic.api import reconstruct  # slow to load, so only once the input has passed

    timings = before.timings()
    result = reconstruct(
        scan,
        **settings,
        progress=progress,
        resume=resume,
        on_checkpoint=lambda checkpoint: write_checkpoint(store, checkpoint, identity),
    )
    after = Stopwatch("writing")
    later = [warning for warning in result.metrics.get("warnings", []) if warning not in scan.warnings]
    warn(later)
    result = replace(result, metrics=result.metrics | {"warnings": [*scan.warnings, *later]})
    write_result(result, options.output, overwrite=options.overwrite)
    if chosen_method(settings.get("preset"), settings).corrects_geometry:
        write_corrected_geometry(options.output / GEOMETRY, result.aligned(scan), result.motion)
    store.unlink(missing_ok=True)
    after.begin("report")
    write_report(options.output / REPORT, result)
    result.metrics["timings"] = timings | result.metrics["timings"] | after.timings()
    write_metrics(result, options.output)
    return result
