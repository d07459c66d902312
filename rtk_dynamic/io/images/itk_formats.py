"""TIFF, and the rare forms of the other formats, converted by ITK in a child process.

ITK's readers load every plug-in, RTK among them, unless that is switched off before ITK is first imported. A child can
do so without changing ITK for the caller, and a reader that crashes on a damaged file takes only the child along.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rtk_dynamic.core.errors import InputError

from . import metaimage
from .image import Image, series_shape

_REFUSED = 3  # the child's exit code when its last line of output is the cause


def convert(path: Path, image_io: str, allowed: tuple[int, ...]) -> list[Image]:
    """The volumes of a file whose number of dimensions is `allowed`, as ITK's class `image_io` reads them."""
    path.open("rb").close()
    settings = {"ITK_PYTHON_DEFAULTFACTORYLOADING": "False", "ITK_AUTOLOAD_PATH": ""}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-P", "-m", __name__, os.path.abspath(path), scratch, image_io, *map(str, allowed)]
        child = subprocess.run(command, env=os.environ | settings, stdin=subprocess.DEVNULL, capture_output=True)
        if child.returncode == _REFUSED:
            raise InputError(child.stdout.decode(errors="replace").splitlines()[-1])
        if child.returncode:  # ITK's own text is long and holds the whole path
            raise InputError("ITK could not read it; it is cut short, damaged or of an unusual kind")
        return [metaimage.read_volumes(file, (3,))[0] for file in sorted(Path(scratch).iterdir())]


def _read_in_child(path: str, image_io: str, allowed: tuple[int, ...]) -> list[Image]:
    import itk

    io = getattr(itk, image_io).New()
    io.SetFileName(path)
    io.ReadImageInformation()
    size = [io.GetDimensions(axis) for axis in range(io.GetNumberOfDimensions())]
    components, stored = io.GetNumberOfComponents(), io.GetComponentTypeAsString(io.GetComponentType())
    series_shape(size, allowed, io.GetComponentSize() * components)
    if components > 1 or len(size) == 4:
        kind = itk.VectorImage[itk.F, max(len(size), 3)]
    else:
        kind = itk.Image[itk.D if stored == "double" else itk.F, 3]
    reader = itk.ImageFileReader[kind].New()
    reader.SetImageIO(io)
    reader.SetFileName(path)
    reader.Update()
    image = from_itk(reader.GetOutput())
    # Python's ITK reads few number types, so whole numbers pass through float32, which is exact up to 16 bits.
    small = {"unsigned_char": "u1", "char": "i1", "unsigned_short": "u2", "short": "i2"}
    values = image.values.astype(small.get(stored, image.values.dtype), copy=False)
    volumes = values if len(size) == 4 else [values]
    return [Image(volume, image.spacing[:3], image.origin[:3], image.direction[:3, :3]) for volume in volumes]


def from_itk(image: object) -> Image:
    """A view of an ITK image's pixels, with their place in space."""
    import itk

    spacing, origin = np.array(itk.spacing(image)), np.array(itk.origin(image))
    direction = itk.array_from_matrix(image.GetDirection())  # type: ignore[attr-defined]
    first = np.array(itk.region(image).GetIndex())  # cropping leaves the origin and moves the first index
    # NumPy forgets the owner of ITK's own view as soon as it is viewed again, and the pixels would be freed.
    owner = SimpleNamespace(image=image, __array_interface__=itk.array_view_from_image(image).__array_interface__)
    return Image(np.asarray(owner), spacing, origin + direction @ (spacing * first), direction)


if __name__ == "__main__":
    file, folder, image_io, *dimensions = sys.argv[1:]
    try:
        for number, volume in enumerate(_read_in_child(file, image_io, tuple(map(int, dimensions)))):
            metaimage.write(Path(folder, f"{number:06}.mha"), volume)
    except InputError as refusal:
        print(refusal)
        sys.exit(_REFUSED)
