"""From three bonds to the internal coordinates of a dihedral, with their derivatives.

A vector is a tuple of three arrays, x, y and z, so that all arithmetic is elementwise.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core.arrays import where
from ..core.coordinates import Angle, Coordinates

Vector = tuple[Array, ...]


def dot(u: Vector, v: Vector) -> Array:
    """Return the scalar product."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


def cross(u: Vector, v: Vector) -> Vector:
    """Return the vector product."""
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


def combine(*terms: tuple[Array, Vector]) -> Vector:
    """Return the sum of `factor * vector` over the given pairs."""
    parts = [[factor * vector[axis] for factor, vector in terms] for axis in range(3)]
    return tuple(sum(part[1:], start=part[0]) for part in parts)


def inverse_length(vector: Vector, shortest: float = 0.0) -> Array:
    """Return 1 / |vector|, or 0 for a length up to `shortest`. All derivatives are finite."""
    square = dot(vector, vector)
    short = square <= shortest**2  # false for NaN, which therefore spreads
    return where(short, 0.0, lax.rsqrt(where(short, 1.0, square)))


class _Dihedral:
    """Atoms 1-2-3-4, given by the bonds 1-2, 2-3 and 3-4, with what their derivatives need."""

    def __init__(self, bonds: list[Vector]) -> None:
        self.inverse_lengths = list(map(inverse_length, bonds))
        pairs = list(zip(self.inverse_lengths, bonds, strict=True))
        self.directions = u1, u2, u3 = list(map(combine, pairs))
        self.normals = m, n = cross(u1, u2), cross(u2, u3)
        straight = float(jnp.finfo(m[0].dtype).eps) ** 0.75  # below this, a normal is round-off
        self.cosecants = csc1, csc2 = inverse_length(m, straight), inverse_length(n, straight)
        scale = csc1 * csc2
        cos, sin = dot(m, n) * scale, where(scale == 0, 1.0, dot(u1, n) * scale)
        self.coordinates = Coordinates(
            _angle(cos, sin),
            _bond_angle(u1, u2, m, csc1),
            _bond_angle(u2, u3, n, csc2),
            *(dot(bond, bond) * inverse for inverse, bond in pairs),
        )


def _angle(cos: Array, sin: Array) -> Angle:
    return Angle(lax.atan2(where(sin == 0, 0.0, sin), cos), cos, sin)  # -0 would give -pi


def _bond_angle(u: Vector, v: Vector, normal: Vector, cosecant: Array) -> Angle:
    cos = -dot(u, v)
    coincident = (cosecant == 0) & (abs(cos) < 0.5)
    return _angle(cos, where(coincident, 1.0, dot(normal, normal) * cosecant))


@jax.custom_jvp
def coordinates(bonds: list[Vector]) -> Coordinates:
    """Return the internal coordinates of the dihedral with the bonds 1-2, 2-3 and 3-4.

    Where three atoms lie on a line or two coincide, phi is undefined. It is then 90 degrees, as in
    LAMMPS, and neither it nor that bond angle has a gradient. The bond angles of a bond of length
    zero are 90 degrees.
    """
    return _Dihedral(bonds).coordinates


@coordinates.defjvp
def _coordinates_jvp(
    primals: tuple[list[Vector]], tangents: tuple[list[Vector]]
) -> tuple[Coordinates, Coordinates]:
    """The closed forms are cheaper than autodiff's, and settle what a degenerate dihedral does."""
    dihedral = _Dihedral(*primals)
    s1, s2, s3 = dihedral.inverse_lengths
    (u1, u2, u3), (m, n), (csc1, csc2) = dihedral.directions, dihedral.normals, dihedral.cosecants
    x, (d1, d2, d3) = dihedral.coordinates, tangents[0]
    cos1, cos2 = x.theta1.cos, x.theta2.cos
    is_straight = csc1 * csc2 == 0
    twist1, twist2 = (where(is_straight, 0.0, csc * csc) for csc in (csc1, csc2))
    phi = twist1 * dot(m, combine((s1, d1), (cos1 * s2, d2)))
    phi += twist2 * dot(n, combine((s3, d3), (cos2 * s2, d2)))
    r1, r2, r3 = dot(u1, d1), dot(u2, d2), dot(u3, d3)
    theta1 = csc1 * (s1 * (dot(u2, d1) + cos1 * r1) + s2 * (dot(u1, d2) + cos1 * r2))
    theta2 = csc2 * (s3 * (dot(u2, d3) + cos2 * r3) + s2 * (dot(u3, d2) + cos2 * r2))
    angles = map(_turned, x[:3], (phi, theta1, theta2))
    return x, Coordinates._make([*angles, r1, r2, r3])


def _turned(angle: Angle, change: Array) -> Angle:
    return Angle(change, -angle.sin * change, angle.cos * change)
