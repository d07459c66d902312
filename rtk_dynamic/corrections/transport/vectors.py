"""Vectors as tuples, which compiled code keeps in registers."""

import numpy as np

from rtk_dynamic.core.compiled import inlined

Vector = tuple[float, float, float]


@inlined
def moved(a: Vector, b: Vector, length: float) -> Vector:
    return a[0] + length * b[0], a[1] + length * b[1], a[2] + length * b[2]


@inlined
def less(a: Vector, b: Vector) -> Vector:
    return moved(a, b, -1.0)


@inlined
def scaled(a: Vector, factor: float) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def unit(a: Vector) -> Vector:
    return scaled(a, 1 / np.sqrt(dot(a, a)))


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def all_within(a: Vector, box: Vector) -> bool:
    return 0 < a[0] < box[0] and 0 < a[1] < box[1] and 0 < a[2] < box[2]
