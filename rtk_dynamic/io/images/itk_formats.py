"""Image formats other than MetaImage, converted by ITK in a child process.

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
from rtk_dynamic.io.limits import check_size

from .metaimage import Image, read_metaimage, write_metaimage

_CLASSES = {
    (".nrrd", ".nhdr"): "NrrdImageIO",
    (".nii", ".nii.gz"): "NiftiImageIO",
    (".tif", ".tiff"): "TIFFImageIO",
    (".mha", ".mhd"): "MetaImageIO",
}
_REFUSED = 3  # the child's exit code when its last line of output is the cause


def read(path: Path) -> Image:
    """An image in a format that ITK reads."""
    path.open("rb").close()
    _image_io(path)
    with tempfile.TemporaryDirectory() as scratch:
        _run_child("read", path, Path(scratch, "image.mha"))
        return read_metaimage(Path(scratch, "image.mha"))


def read_series(path: Path) -> list[Image]:
    """The volumes of a 4D image in a format that ITK reads."""
    path.open("rb").close()
    _image_io(path)
    with tempfile.TemporaryDirectory() as scratch:
        _run_child("read series", path, Path(scratch))
        return [read_metaimage(file) for file in sorted(Path(scratch).iterdir())]


def write(path: Path, image: Image) -> None:
    """Write in a format that keeps the image's place in space."""
    if _image_io(path) == "TIFFImageIO":
        raise InputError("TIFF would lose the volume's position; use .mha, .nrrd or .nii.gz")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        write_metaimage(Path(scratch, "image.mha"), image)
        _run_child("write", path, Path(scratch, "image.mha"))


def _image_io(path: Path) -> str:
    for suffixes, name in _CLASSES.items():
        if path.name.lower().endswith(suffixes):
            return name
    raise InputError(f"its suffix is none of {', '.join(suffix for suffixes in _CLASSES for suffix in suffixes)}")


def _run_child(action: str, path: Path, exchange: Path) -> None:
    settings = {"ITK_PYTHON_DEFAULTFACTORYLOADING": "False", "ITK_AUTOLOAD_PATH": ""}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    command = [sys.executable, "-P", "-m", __name__, action, os.path.abspath(path), os.path.abspath(exchange)]
    child = subprocess.run(command, env=os.environ | settings, stdin=subprocess.DEVNULL, capture_output=True)
    if child.returncode == _REFUSED:
        raise InputError(child.stdout.decode(errors="replace").splitlines()[-1])
    if child.returncode:  # ITK's own text is long and holds the whole path
        cause = "it is cut short, damaged or of an unusual kind" if action != "write" else "the disk may be full"
        raise InputError(f"ITK could not {action.split()[0]} it; {cause}")


def _child_read(path: Path) -> Image:
    import itk

    io = getattr(itk, _image_io(path)).New()
    io.SetFileName(str(path))
    io.ReadImageInformation()
    dimensions = io.GetNumberOfDimensions()
    if dimensions not in (2, 3):
        raise InputError(f"has {dimensions} dimensions, not 2 or 3")
    shape = (1, *(io.GetDimensions(axis) for axis in reversed(range(dimensions))))[-3:]
    check_size(shape, io.GetComponentSize() * io.GetNumberOfComponents())
    if _image_io(path) == "NiftiImageIO":
        _check_nifti_length(path, io.GetImageSizeInBytes())
    kind = (
        itk.Image[itk.D, 3] if io.GetComponentTypeAsString(io.GetComponentType()) == "double" else itk.Image[itk.F, 3]
    )
    reader = itk.ImageFileReader[kind if io.GetNumberOfComponents() == 1 else itk.VectorImage[itk.F, 3]].New()
    reader.SetImageIO(io)
    reader.SetFileName(str(path))
    reader.Update()
    image = from_itk(reader.GetOutput())
    # Python's ITK reads few number types, so whole numbers pass through float32, which is exact up to 16 bits.
    small = {"unsigned_char": "u1", "char": "i1", "unsigned_short": "u2", "short": "i2"}
    dtype = small.get(io.GetComponentTypeAsString(io.GetComponentType()), image.values.dtype)
    return Image(image.values.astype(dtype), image.spacing, image.origin, image.direction)


def _child_read_series(path: Path) -> list[Image]:
    import itk

    io = getattr(itk, _image_io(path)).New()
    io.SetFileName(str(path))
    io.ReadImageInformation()
    if io.GetNumberOfDimensions() != 4:
        raise InputError(f"has {io.GetNumberOfDimensions()} dimensions, not 4")
    columns, rows, slices, count = map(io.GetDimensions, range(4))
    check_size((count * slices, rows, columns), 4 * io.GetNumberOfComponents())
    if _image_io(path) == "NiftiImageIO":
        _check_nifti_length(path, io.GetImageSizeInBytes())
    reader = itk.ImageFileReader[itk.VectorImage[itk.F, 4]].New()
    reader.SetImageIO(io)
    reader.SetFileName(str(path))
    reader.Update()
    whole = from_itk(reader.GetOutput())
    return [Image(each, whole.spacing[:3], whole.origin[:3], whole.direction[:3, :3]) for each in whole.values]


def _check_nifti_length(path: Path, needed: int) -> None:
    """The NIfTI library may fill what is missing with zeros."""
    import gzip

    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
        if stream.seek(0, os.SEEK_END) < needed + 352:
            raise InputError("is cut short")


def from_itk(image: object) -> Image:
    """A view of an ITK image's pixels, with their place in space."""
    import itk

    spacing, origin = np.array(itk.spacing(image)), np.array(itk.origin(image))
    direction = itk.array_from_matrix(image.GetDirection())  # type: ignore[attr-defined]
    first = np.array(itk.region(image).GetIndex())  # cropping leaves the origin and moves the first index
    # NumPy forgets the owner of ITK's own view as soon as it is viewed again, and the pixels would be freed.
    owner = SimpleNamespace(image=image, __array_interface__=itk.array_view_from_image(image).__array_interface__)
    return Image(np.asarray(owner), spacing, origin + direction @ (spacing * first), direction)


def _child_write(path: Path, image: Image) -> None:
    import itk

    vectors = image.values.ndim == 4
    keep = not vectors and image.values.dtype.str[1:] in ("u1", "u2", "i2", "f8")
    values = image.values if keep else image.values.astype(np.float32, copy=False)
    picture = itk.image_view_from_array(values, ttype=itk.Image[itk.Vector[itk.F, 3], 3] if vectors else None)
    picture.SetSpacing(image.spacing.tolist())
    picture.SetOrigin(image.origin.tolist())
    writer = itk.ImageFileWriter[type(picture)].New()
    writer.SetImageIO(getattr(itk, _image_io(path)).New())
    writer.SetFileName(str(path))
    writer.SetInput(picture)
    writer.Update()
    _child_read(path)  # some of ITK's writers do not notice a full disk


if __name__ == "__main__":
    file, exchanged = map(Path, sys.argv[2:])
    try:
        if sys.argv[1] == "read":
            write_metaimage(exchanged, _child_read(file))
        elif sys.argv[1] == "read series":
            for number, volume in enumerate(_child_read_series(file)):
                write_metaimage(exchanged / f"{number:06}.mha", volume)
        else:
            _child_write(file, read_metaimage(exchanged))
    except InputError as refusal:
        print(refusal)
        sys.exit(_REFUSED)
