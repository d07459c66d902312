"""motion.density for one column: the moved volume g becomes g × (1 + div u × lung_share(g))."""

from rtk_dynamic.motion.density import FAT, LUNG

from .blending import FIELD, PARTS, blend_of, blended
from .lanes import LANES, Floats, Pointer, ahead, floats, inlined, load, stage, store, where


@inlined
def _rise(value: Floats, tissue: float) -> Floats:
    return value * (1 / (tissue * (FAT - LUNG)))


@inlined
def _lung_share(value: Floats, tissue: float) -> Floats:
    return min(max(FAT / (FAT - LUNG) - _rise(value, tissue), 0.0), 1.0)


@stage
def thin(column: Pointer, modes: Pointer, amplitudes: Pointer, count: int, span: tuple, tissue: float) -> None:
    blend = blend_of(amplitudes, count, FIELD)
    for c in range(span[0], span[1], LANES):
        value, divergence = load(column, c), blended(ahead(modes, c * count * PARTS + 3 * LANES), blend)
        store(column, c, value + value * divergence * _lung_share(value, tissue))


@stage
def thin_slopes(slopes: Pointer, modes: Pointer, amplitudes: Pointer, count: int, span: tuple, tissue: float) -> None:
    """Turn what `sample_slopes` gives into the derivatives with respect to each part of the field."""
    if not tissue:
        for c in range(span[0], span[1], LANES):
            store(slopes, PARTS * c + 3 * LANES, 0.0)
        return
    blend = blend_of(amplitudes, count, FIELD)
    for c in range(span[0], span[1], LANES):
        at = ahead(slopes, PARTS * c)
        value, divergence = load(at, 3 * LANES), blended(ahead(modes, c * count * PARTS + 3 * LANES), blend)
        share = _lung_share(value, tissue)
        taper = where((share < 1.0) & (floats(0.0) < share), _rise(value, tissue), 0.0)
        gain = 1.0 + divergence * (share - taper)
        store(at, 0, gain * load(at, 0))
        store(at, LANES, gain * load(at, LANES))
        store(at, 2 * LANES, gain * load(at, 2 * LANES))
        store(at, 3 * LANES, value * share)
