"""From counts to line integrals, with an image of the empty beam for each angle."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError

# A pixel below this fraction of a flat field's bright level lies behind the collimator, or is dead. Chosen, not tuned.
UNLIT = 0.02
# The RMS by which flat fields of one beam may differ, part by part and beyond their level. Chosen, not tuned.
_SAME_BEAM, _PARTS = 0.05, 16


def flat_field(counts: ArrayLike, flats: ArrayLike, dark: ArrayLike = 0.0) -> Array:
    """Turn counts into the line integrals ln((flat − dark) / (count − dark)).

    A pixel that measured nothing, such as one of a border of zeros, takes the value of the nearest that did: infinity
    would spoil the volume, and 0 would draw an edge that does not move with the object.

    Args:
        counts: The projections [view, row, column].
        flats: Images of the empty beam: one for each view, or one [row, column] for all. Any other number of them is
            averaged, if they show the same beam.
        dark: The count of a pixel without any beam: a number, an image, or several images, which are averaged.

    Returns:
        Line integrals [view, row, column], as float32.

    Examples:
        >>> counts = 5000 * np.exp(-scan.projections)
        >>> integrals = rtk_dynamic.flat_field(counts, np.full(counts.shape[1:], 5000))
        >>> np.allclose(integrals, scan.projections, atol=1e-5)
        True
    """
    images = frozen(counts, "the counts", (None, None, None), np.float32)
    beams = flats_by_view(_images(flats, "the flat fields", images.shape), len(images))
    offset = (
        frozen(dark, "dark", (), np.float32)
        if np.ndim(dark) == 0
        else _images(dark, "the dark frames", images.shape).mean(0)
    )
    integrals = np.empty_like(images)
    for view in range(len(images)):
        image, beam = images[view] - offset, beams[view] - offset
        image, beam = filled(view, (image <= 0) | ~lit(beam), image, beam)
        integrals[view] = np.log(beam / image)
    return integrals


def flats_by_view(flats: Array, views: int) -> Array:
    """Flat fields [view, row, column], from one for each view or from any other number of them."""
    if len(flats) == views:
        return flats
    if _spread(flats) > _SAME_BEAM:
        raise InputError(
            f"the flat fields have the shape {flats.shape}: not one for each of {views} views, and too unlike each "
            "other to be averaged"
        )
    return np.broadcast_to(flats.mean(0, float).astype(np.float32), (views, *flats.shape[1:]))


def lit(beam: Array) -> Array:
    """A mask of the pixels that the beam reaches, from a flat field [row, column] less its dark level."""
    return (beam > UNLIT * max(np.nanpercentile(beam[::4, ::4], 99), 0)) & np.isfinite(beam)


def filled(view: int, blind: Array, image: Array, beam: Array) -> tuple[Array, Array]:
    """A projection and its flat field, in which each blind pixel has the values of the nearest other."""
    if blind.all():
        raise InputError(f"projection {view} or its flat field holds no signal")
    if not blind.any():
        return image, beam
    nearest = _nearest(blind.tobytes(), blind.shape)
    return image.take(nearest), beam.take(nearest)


@lru_cache(maxsize=1)  # most blind pixels are the same in every frame
def _nearest(blind: bytes, shape: tuple[int, ...]) -> Array:
    from scipy import ndimage

    mask = np.frombuffer(blind, bool).reshape(shape)
    rows, columns = ndimage.distance_transform_edt(mask, return_distances=False, return_indices=True)
    return rows * shape[1] + columns


def _images(values: ArrayLike, name: str, projections: tuple[int, ...]) -> Array:
    shape = np.shape(values)
    if len(shape) > 3 or shape[-2:] != projections[1:] or 0 in shape:
        raise InputError(f"{name} have the shape {shape}, but the projections {projections}")
    return frozen(values, name, shape, np.float32).reshape(-1, *projections[1:])


def _spread(flats: Array) -> float:
    """The largest RMS difference between a flat field's pattern and that of their mean, as a fraction."""
    parts = flats
    for axis in (1, 2):
        starts = np.unique(np.arange(_PARTS) * flats.shape[axis] // _PARTS)
        parts = np.add.reduceat(parts, starts, axis, float)
    patterns = parts / np.maximum(parts.mean((1, 2), keepdims=True), 1e-30)
    return float(np.sqrt(np.square(patterns - patterns.mean(0)).mean((1, 2)).max()))
