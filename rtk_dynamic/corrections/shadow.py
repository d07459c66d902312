"""The part of the panel that the beam lights: without the collimator's shadow and without dead borders."""

import numpy as np

from rtk_dynamic.core.arrays import Array

# All are chosen.
EDGE = 0.7  # the least rise of the line integral that the brightest rays show at the edge of the field
PENUMBRA = 0.1  # of the steepest rise between two lines: an edge lasts while it rises by more
WIDEST = 30.0  # mm on the panel, of the penumbra with the panel's flex
NARROWEST = 3  # lines that must remain


def lit_lines(samples: Array, pitch: float, expected: bool = False) -> tuple[slice, Array]:
    """The lines that are fully lit, and a mask of those beyond the penumbra, for line integrals [frame, line, pixel].

    The field's edge crosses the whole panel in every frame, which anatomy does not, and no bright ray lies beyond it.
    If a shadow is `expected`, half the evidence will do.
    """
    count, least = samples.shape[1], EDGE / (2 if expected else 1)
    dark = np.zeros(count, bool)
    first, end = 0, count
    # A dead border may lie beyond the collimator's shadow, so either end can have a second edge.
    while edge := _edge(samples[:, first:end], pitch, least):
        unlit, partly = edge
        dark[first : first + unlit] = True
        first += partly
    while edge := _edge(np.flip(samples[:, first:end], 1), pitch, least):
        unlit, partly = edge
        dark[end - unlit : end] = True
        end -= partly
    return slice(first, end), dark


def _edge(samples: Array, pitch: float, least: float) -> tuple[int, int] | None:
    """How many of the first lines get no primary beam, and how many less than all of it; None if all are lit."""
    if samples.shape[1] <= NARROWEST:
        return None
    falls = -np.diff(samples.mean((0, 2)))
    last = first = steepest = int(falls.argmax())
    while first > 0 and falls[first - 1] > PENUMBRA * falls[steepest]:
        first -= 1
    while last + 1 < len(falls) and falls[last + 1] > PENUMBRA * falls[steepest]:
        last += 1
    margin = 1 if last > first else 0
    unlit, partly = max(first + 1 - margin, 1), last + 1 + margin
    if partly > samples.shape[1] - NARROWEST or (last - first) * pitch > WIDEST:
        return None
    outside, inside = samples[:, :unlit], samples[:, partly]
    everywhere = np.percentile(outside[:, -1] - inside, 20) > least / 10
    nothing_bright = np.percentile(outside, 2) > np.percentile(inside, 2) + least
    return (unlit, partly) if everywhere and nothing_bright else None
