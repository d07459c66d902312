"""The tables of phantoms/linac/materials.py, from xraydb (Elam's cross sections, Waasmaier and Kirfel's form factors).

python data_recipes/phantom_physics.py

Needs xraydb. It prints the tables, and how far the package's interpolation strays from xraydb between their energies.
"""

import numpy as np
import xraydb

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.phantoms.linac import materials
from rtk_dynamic.phantoms.linac.materials import CSI_KEV, KEV, MOMENTA

FORMULAS = {"water": "H2O", "mineral": "Ca10P6O26H2"}


def per_mm(formula: str, kev: Array, density: float = 1.0, kind: str = "total") -> Array:
    return xraydb.material_mu(formula, 1000.0 * kev, density, kind) / 10


def form_factor_squared(formula: str) -> Array:
    squares = sum(count * xraydb.f0(atom, MOMENTA) ** 2 for atom, count in xraydb.chemparse(formula).items())
    return squares / squares[0]


def show(name: str, values: Array) -> None:
    print(f"{name}: [{', '.join(f'{value:.4g}' for value in values)}]")


def print_tables() -> None:
    for name, formula in FORMULAS.items():
        for kind in ("coh", "incoh", "photo"):
            show(f"{name} {kind}", 1000 * per_mm(formula, KEV, kind=kind))
        show(f"{name} F²", form_factor_squared(formula))
    show("aluminium", 1000 * per_mm("Al", KEV, 2.699))
    show("caesium iodide", 1000 * per_mm("CsI", CSI_KEV, 4.51, "photo"))


def print_errors() -> None:
    kev = np.arange(15.0, 141)
    ours = [*materials.tissue_attenuation(kev), materials.aluminium_attenuation(kev)]
    theirs = [*(per_mm(formula, kev) for formula in FORMULAS.values()), per_mm("Al", kev, 2.699)]
    for name, one, other in zip([*FORMULAS, "aluminium"], ours, theirs, strict=True):
        print(f"{name}: at most {np.abs(one / other - 1).max():.2%} off from 15 to 140 keV")


if __name__ == "__main__":
    print_tables()
    print_errors()
