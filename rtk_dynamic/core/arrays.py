"""Array types, and the check that makes an array fit to keep in an immutable object."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .errors import InputError
from .threads import VOXELS_A_SLAB, blas_is_limited, in_parallel, runs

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
    source = array.reshape(prod(before), array.shape[axis], prod(after))
    product = np.empty((len(source), len(matrix), prod(after)), array.dtype)

    def multiply(part: tuple[slice, slice]) -> None:
        rows, columns = part
        if after:
            np.matmul(matrix, source[rows, :, columns], out=product[rows, :, columns])
        else:
            np.matmul(source[rows, :, 0], matrix.T, out=product[rows, :, 0])

    parts, whole = max(source.size, product.size) // VOXELS_A_SLAB + 1, slice(None)
    if parts == 1 or not blas_is_limited():
        multiply((whole, whole))
    elif len(source) >= min(parts, prod(after)):
        in_parallel(multiply, [(rows, whole) for rows in runs(len(source), -(-len(source) // parts))])
    else:
        in_parallel(multiply, [(whole, columns) for columns in runs(prod(after), -(-prod(after) // parts))])
    return product.reshape(*before, len(matrix), *after)


def times(factor: Array, fields: Array) -> Array:
    """factor [z, y, x] × fields [..., z, y, x], on all cores."""
    product = np.empty(fields.shape, np.result_type(factor, fields))
    if fields.size < VOXELS_A_SLAB:
        return np.multiply(factor, fields, out=product)
    in_parallel(lambda index: np.multiply(factor, fields[index], out=product[index]), np.ndindex(fields.shape[:-3]))
    return product


def linear_weights(positions: Array, count: int) -> Array:
    """The matrix [position, sample] that interpolates linearly at fractional indices, constant beyond the ends."""
    return np.maximum(0, 1 - np.abs(np.clip(positions, 0, count - 1)[:, None] - np.arange(count)))
