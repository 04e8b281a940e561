"""Modes of one frequency: their axes, and the small gap that gives them a derivative."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.core.arrays import AnyArray

# All three are relative, and of eigenvalues.
SAME_GROUP = 2e-4  # neighbours this close are not parted by the count of modes
GAP = 2e-7  # between two equal modes
MASSLESS = 1e-13  # the lowest over one that is only round-off

_NO_PARTICIPATION = 1e-8  # over the root of the mass
# The index merges modes over a span of 2e-6 to 2e-3, as their damping allows.
_WIDEST_GROUP, _WIDEST_MERGE = 1.6e-6, 2e-3


class Modes(NamedTuple):
    """At unit modal mass, from the lowest."""

    eigenvalues: Float[Array, " mode"]
    shapes: Float[Array, "dof mode"]
    participation: Float[Array, "mode 3"]


def whole_groups(eigenvalues: AnyArray, wanted: int) -> AnyArray:
    """The least count of modes, from `wanted`, that parts no group."""
    joined = eigenvalues[wanted:] <= eigenvalues[wanted - 1 : -1] * (1 + SAME_GROUP)
    return wanted + joined.cumprod().sum()


def repeated(eigenvalues: Float[Array, " mode"]) -> Bool[Array, "mode mode"]:
    """Which modes have one eigenvalue, whether or not they have been held apart."""
    group = _group_numbers(eigenvalues)
    return group[:, None] == group


def _group_numbers(eigenvalues: Float[Array, " mode"]) -> Int[Array, " mode"]:
    return jnp.append(0, jnp.cumsum(eigenvalues[1:] > eigenvalues[:-1] * (1 + 1.001 * GAP)))


@jax.jit
def settle(modes: Modes, mass: Float[Array, ""]) -> Modes:
    """Make the solver's arbitrary choices, and its round-off, drop out of the modes."""
    eigenvalues, shapes, participation = modes
    turn = _principal_axes(eigenvalues, participation / jnp.sqrt(mass))
    # A sum with unequal weights, since the largest entry of a symmetric shape has a twin.
    probe = 1.5 + jnp.sin(jnp.arange(len(shapes)) ** 1.5)
    turn *= jnp.where(probe @ shapes @ turn < 0, -1, 1)
    participation = turn.T @ participation
    # The index has a kink where a participation is zero, and round-off would pick one side of it.
    # Beside a mode that does take part, the round-off is a slight turn, which cancels in their sum.
    near = jnp.abs(eigenvalues[:, None] / eigenvalues - 1) < _WIDEST_MERGE
    still = near @ participation**2 < _NO_PARTICIPATION**2 * mass
    return Modes(_held_apart(eigenvalues), shapes @ turn, jnp.where(still, 0.0, participation))


def _principal_axes(eigenvalues: Array, shares: Float[Array, "mode 3"]) -> Array:
    """The rotation within each group that puts first the mode that moves along x, then y."""
    same = repeated(eigenvalues)
    preference = same * ((shares * np.array([3, 2, 1])) @ shares.T)
    preference /= jnp.maximum(same @ jnp.diag(preference), 1e-300)[:, None]
    return same * jnp.linalg.eigh(jnp.diag(2.0 * _group_numbers(eigenvalues)) - preference)[1]


def _held_apart(eigenvalues: Array) -> Array:
    """A change that breaks a symmetry couples two equal modes. Its effect on a function of their
    sum is a divided difference over their eigenvalues, which a known gap lets the ordinary
    derivative of the shapes carry."""
    ladder = jnp.cumprod(1 + jnp.minimum(GAP, _WIDEST_GROUP / repeated(eigenvalues).sum(axis=1)))
    return jax.lax.cummax(eigenvalues / ladder) * ladder
