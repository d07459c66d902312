"""The entry point: finds the commands, runs one, and turns expected failures into one line."""

import argparse
import pkgutil
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from rtk_dynamic import __version__

from . import commands
from .console import EXPECTED, explain, missing_cuda, say, warn


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def build_parser() -> Parser:
    """One subcommand for each module of `commands`."""
    # Abbreviated flags would break in users' scripts as soon as a flag is added.
    parser = Parser(
        prog="rtk-dynamic",
        description="A sharp volume and its motion from one cone-beam CT scan. For research, not for patient care.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for entry in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{entry.name}")
        text = module.__doc__ or ""
        command = choices.add_parser(entry.name, help=text.partition("\n")[0], description=text, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def attach_negative_lists(words: Sequence[str]) -> list[str]:
    """`--origin -1,2,3` as `--origin=-1,2,3`, since argparse takes such a list for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]+,", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    words = sys.argv[1:] if argv is None else [str(word) for word in argv]
    options = build_parser().parse_args(attach_negative_lists(words) or ["--help"])
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn([str(message)])
            return options.run(options) or 0
    except EXPECTED as error:
        say(f"error: {explain(error)}")
        return 1
    except ImportError as error:
        if not (cause := missing_cuda(error)):
            raise
        say(f"error: {cause}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
