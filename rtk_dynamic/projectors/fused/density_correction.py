"""The density correction of motion.density, for one column: g becomes g × (1 + div u × lung_fraction(g))."""

from rtk_dynamic.motion.density import FAT, LUNG

from .blending import FIELD, PARTS, blend_of, blended
from .lanes import LANES, Floats, Pointer, ahead, floats, inlined, load, stage, store, where


@inlined
def _rise(value: Floats, tissue: float) -> Floats:
    return value * (1 / (tissue * (FAT - LUNG)))


@inlined
def _lung_fraction(value: Floats, tissue: float) -> Floats:
    return min(max(FAT / (FAT - LUNG) - _rise(value, tissue), 0.0), 1.0)


@stage
def correct_density(
    column: Pointer, modes: Pointer, amplitudes: Pointer, count: int, span: tuple, tissue: float
) -> None:
    blend = blend_of(amplitudes, count, FIELD)
    for c in range(span[0], span[1], LANES):
        value, divergence = load(column, c), blended(ahead(modes, c * count * PARTS + 3 * LANES), blend)
        store(column, c, value + value * divergence * _lung_fraction(value, tissue))


@stage
def correct_density_gradient(
    gradients: Pointer, modes: Pointer, amplitudes: Pointer, count: int, span: tuple, tissue: float
) -> None:
    """Turn what `sample_gradient` gives into the derivatives with respect to each part of the field."""
    if not tissue:
        for c in range(span[0], span[1], LANES):
            store(gradients, PARTS * c + 3 * LANES, 0.0)
        return
    blend = blend_of(amplitudes, count, FIELD)
    for c in range(span[0], span[1], LANES):
        at = ahead(gradients, PARTS * c)
        value, divergence = load(at, 3 * LANES), blended(ahead(modes, c * count * PARTS + 3 * LANES), blend)
        fraction = _lung_fraction(value, tissue)
        taper = where((fraction < 1.0) & (floats(0.0) < fraction), _rise(value, tissue), 0.0)
        gain = 1.0 + divergence * (fraction - taper)
        store(at, 0, gain * load(at, 0))
        store(at, LANES, gain * load(at, LANES))
        store(at, 2 * LANES, gain * load(at, 2 * LANES))
        store(at, 3 * LANES, value * fraction)
