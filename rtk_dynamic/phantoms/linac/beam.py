"""The beam on its way to the panel: spectrum, bow tie, collimator, and the primary behind a body.

A signal is in units of the signal through air on the central ray, which runs from the source through the origin.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.phantoms.ellipsoids import line_integrals

from .materials import aluminium_attenuation, panel_response, tissue_attenuation
from .tissues import Body

FILTER_MM = 9.7  # of aluminium, for a half-value layer of 7 mm at 120 kV
BOW_TIE_REACH = 200.0  # mm from the central ray, at the isocentre
HEAD_BLUR = 20.0  # mm on the panel: a filter that glows over ± 30 mm, seen past a body 850 mm on and 536 mm before it


@dataclass(frozen=True, eq=False)
class Beam:
    """The fraction of photons on the central ray at each energy; `bow_tie` and `opening` are as in `Linac`."""

    kev: Array
    fractions: Array
    bow_tie: float
    opening: float

    @property
    def mean_response(self) -> float:
        """The keV that a photon of the central ray leaves in the panel."""
        return float(self.fractions @ panel_response(self.kev))


def kramers(kv: float, bins: int = 32) -> tuple[Array, Array]:
    """Energies in keV and their fractions of the photons, behind the flat filter."""
    kev = 15 + (kv - 15) * (np.arange(bins) + 0.5) / bins
    photons = (kv / kev - 1) * np.exp(-FILTER_MM * aluminium_attenuation(kev))
    return kev, photons / photons.sum()


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def panel_points(view: Geometry, rows: Array, columns: Array) -> Array:
    """Where (fractional) pixels lie in a geometry with one view, [..., xyz] in mm."""
    return view.first_pixel[0] + rows[..., None] * view.row_step[0] + columns[..., None] * view.column_step[0]


def pixel_area(view: Geometry) -> float:
    """In mm²."""
    return float(np.linalg.norm(np.cross(view.row_step[0], view.column_step[0])))


def panel_normal(view: Geometry) -> Array:
    """The unit normal that points away from the source."""
    normal = unit(np.cross(view.row_step[0], view.column_step[0]))
    return normal * np.sign(normal @ (view.first_pixel[0] - view.source[0]))


def fluence(view: Geometry, directions: Array) -> Array:
    """Photons a mm² of the panel without a bow tie, over those on the central ray: inverse square and obliquity."""
    normal = panel_normal(view)
    return (directions @ normal / (unit(-view.source[0]) @ normal)) ** 3


def bow_tie_mm(beam: Beam, view: Geometry, directions: Array, shift: float = 0.0) -> Array:
    """The aluminium on rays with directions [..., xyz]. It is level on the central ray and beyond its reach.

    `shift` moves it across the axis, in mm at the isocentre.
    """
    central = unit(-view.source[0])
    across = unit(np.cross(view.row_step[0], central))
    aside = np.linalg.norm(view.source[0]) * (directions @ across) / (directions @ central)
    return beam.bow_tie * np.sin(np.pi / 2 * np.minimum(np.abs(aside - shift) / BOW_TIE_REACH, 1)) ** 2


def lit_fractions(beam: Beam, rows: int) -> Array:
    """How much of each row the collimator leaves open."""
    edges, half = np.arange(rows + 1) - rows / 2, beam.opening * rows / 2
    return np.diff(edges.clip(-half, half))


def primary_and_flood(beam: Beam, body: Body, view: Geometry, flex: float = 0.0) -> tuple[Array, Array]:
    """The signals [row, column] of unscattered photons: behind the body, and in air with the collimator wide open.

    Since the flood field was taken, the bow tie has moved by `flex` mm at the isocentre.
    """
    directions = unit(panel_points(view, *np.indices(view.shape)) - view.source[0])
    at_rest, flexed = (bow_tie_mm(beam, view, directions, shift).astype(np.float32) for shift in (0.0, flex))
    water, mineral = (line_integrals(solid, view, 2) for solid in (body.water, body.mineral))
    weights = beam.fractions * panel_response(beam.kev) / beam.mean_response
    spectrum = np.column_stack([weights, aluminium_attenuation(beam.kev), *tissue_attenuation(beam.kev)])

    primary, flood = np.zeros((2, *view.shape))
    for weight, of_aluminium, of_water, of_mineral in spectrum.tolist():
        flood += weight * np.exp(-of_aluminium * at_rest)
        incident = weight * np.exp(-of_aluminium * flexed)
        primary += incident * np.exp(-of_water * water - of_mineral * mineral)
    falloff = fluence(view, directions)
    return primary * falloff * lit_fractions(beam, view.shape[0])[:, None], flood * falloff


def with_head_scatter(primary: Array, flood: Array, view: Geometry, strength: float) -> tuple[Array, Array]:
    """Both signals [row, column] with the photons that the filters scatter, which are `strength` through air.

    They come from a wide source, so they carry no image of the bow tie and a blurred one of the body.
    """
    widths = [HEAD_BLUR / np.linalg.norm(step) for step in (view.row_step[0], view.column_step[0])]
    return primary + strength * ndimage.gaussian_filter(primary / flood, widths, mode="nearest"), flood + strength
