"""Array types, and the check that makes an array fit to keep in an immutable object."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .errors import InputError

Array = NDArray[Any]


def frozen(values: ArrayLike, name: str, shape: tuple[int | None, ...], dtype: DTypeLike = np.float64) -> Array:
    """A read-only view of finite numbers with the given shape, in which None stands for any length."""
    try:
        array = np.asarray(values, dtype).view()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(f"{name} must have the shape ({wanted}), not {array.shape}")
    if array.size and not np.isfinite([array.min(), array.max()]).all():
        first = tuple(int(i) for i in np.unravel_index(np.isfinite(array).argmin(), array.shape))
        raise InputError(f"{name} must be finite, but there is NaN or infinity at index {first}")
    array.flags.writeable = False
    return array


def along(matrix: Array, array: Array, axis: int) -> Array:
    """Multiply one axis of an array by a matrix [new length, old length]."""
    axis %= array.ndim
    matrix = matrix.astype(array.dtype, copy=False)
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    if not after:
        return (array.reshape(-1, array.shape[-1]) @ matrix.T).reshape(*before, len(matrix))
    return (matrix @ array.reshape(-1, array.shape[axis], int(np.prod(after)))).reshape(*before, len(matrix), *after)


def linear_weights(positions: Array, count: int) -> Array:
    """The matrix [position, sample] that interpolates linearly at fractional indices, constant beyond the ends."""
    return np.maximum(0, 1 - np.abs(np.clip(positions, 0, count - 1)[:, None] - np.arange(count)))
