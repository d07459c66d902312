"""From counts to line integrals, with an image of the empty beam for each angle."""

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError

# A pixel below this fraction of a flat field's bright level lies behind the collimator, or is dead. Chosen, not tuned.
UNLIT = 0.02


def flat_field(counts: ArrayLike, flats: ArrayLike, dark: float = 0.0) -> Array:
    """Turn counts into the line integrals ln((flat − dark) / (count − dark)).

    A pixel that measured nothing, such as one of a border of zeros, takes the value of the nearest that did: infinity
    would spoil the volume, and 0 would draw an edge that does not move with the object.

    Args:
        counts: The projections [view, row, column].
        flats: Images of the empty beam: one for each view, or one [row, column] for all.
        dark: The count of a pixel without any beam.

    Returns:
        Line integrals [view, row, column], as float32.

    Examples:
        >>> counts = 5000 * np.exp(-scan.projections)
        >>> integrals = rtk_dynamic.flat_field(counts, np.full(counts.shape[1:], 5000))
        >>> np.allclose(integrals, scan.projections, atol=1e-5)
        True
    """
    from scipy import ndimage

    images = frozen(counts, "the counts", (None, None, None), np.float32)
    beams = np.asarray(flats)
    if beams.shape not in (images.shape, images.shape[1:], (1, *images.shape[1:])):
        raise InputError(f"the flat fields have the shape {beams.shape}, but the projections {images.shape}")
    beams = np.broadcast_to(frozen(beams, "the flat fields", beams.shape, np.float32), images.shape)
    offset, integrals = frozen(dark, "dark", (), np.float32), np.empty_like(images)
    for view in range(len(images)):
        image, beam = images[view] - offset, beams[view] - offset
        bright_level = max(np.percentile(beam[::4, ::4], 99), 0)
        blind = (image <= 0) | (beam <= UNLIT * bright_level)
        if blind.all():
            raise InputError(f"projection {view} or its flat field holds no signal")
        if blind.any():
            nearest = tuple(ndimage.distance_transform_edt(blind, return_distances=False, return_indices=True))
            image, beam = image[nearest], beam[nearest]
        integrals[view] = np.log(beam / image)
    return integrals
