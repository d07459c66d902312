"""Print the folder of the 3D Slicer module.

Add it in Slicer under Edit > Application Settings > Modules > Additional module paths, and restart Slicer.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[2] / "slicer_module"


def add_arguments(parser: ArgumentParser) -> None:
    """It has none."""


def run(options: Namespace) -> None:
    print(FOLDER)
