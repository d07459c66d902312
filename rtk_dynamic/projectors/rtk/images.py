"""NumPy's arrays as ITK's images, and back."""

from functools import cache
from typing import Any

import itk
import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.threads import thread_count


def image_view(values: Array) -> Any:
    """An image of values [z, y, x] or vectors [z, y, x, xyz] with unit voxels. It is valid as long as it is held."""
    vectors = values.ndim == 4
    return _bridge(vectors).GetImageViewFromArray(np.ascontiguousarray(values, np.float32), is_vector=vectors)


def pixels(image: Any) -> Array:
    """A copy of an image's values, [z, y, x]."""
    return _bridge(False).GetArrayFromImage(image, update=False)


def output_of(process: Any) -> Any:
    """Run a filter on the chosen number of threads."""
    process.SetNumberOfWorkUnits(thread_count())
    process.Update()
    return process.GetOutput()


@cache
def _bridge(vectors: bool) -> Any:
    """Looking up a template takes as long as projecting a small volume."""
    return itk.PyBuffer[itk.Image[itk.Vector[itk.F, 3] if vectors else itk.F, 3]]
