"""A chain of masses and springs on a moving base."""

import jax.numpy as jnp

from jaxrel.core.arrays import positive
from jaxrel.core.errors import InputError
from jaxrel.core.types import Amount
from jaxrel.core.units import unit_system
from jaxrel.structures.modal import ModalModel


def spring_chain(masses: Amount, springs: Amount, *, units: str) -> ModalModel:
    """The modes of a chain along x. Spring 1 joins mass 1 to the base, spring 2 mass 2 to mass 1.

    Each spring is a part of its own, "spring 1" and so on, and its response is its "force"
    (Guthrie, Eq. 29). A chain never repeats a frequency, so it is differentiable everywhere.
    """
    system = unit_system(units)
    mass = jnp.atleast_1d(positive(system.convert(masses, "mass"), "masses"))
    stiffness = jnp.atleast_1d(positive(system.convert(springs, "stiffness"), "springs"))
    if mass.ndim != 1 or mass.shape != stiffness.shape or not mass.size:
        raise InputError(
            f"a chain has one spring under each mass; got shapes {mass.shape} for masses and "
            f"{stiffness.shape} for springs."
        )
    count = mass.size
    stretch = jnp.eye(count) - jnp.eye(count, k=-1)
    # The singular values of this root of the stiffness are the angular frequencies. Squaring it
    # first would lose a soft spring's mode beside a stiff one's.
    root = jnp.sqrt(stiffness)[:, None] * stretch / jnp.sqrt(mass)
    left, omega, right = jnp.linalg.svd(root)
    left, omega, right = left[:, ::-1], omega[::-1], right[::-1]
    participation = jnp.sum(right * jnp.sqrt(mass), axis=1)
    sign = jnp.where(participation < 0, -1.0, 1.0)
    along_x = jnp.array([1.0, 0.0, 0.0])
    return ModalModel(
        omega / (2 * jnp.pi),
        (sign * participation)[:, None] * along_x,
        units=units,
        responses={"force": jnp.sqrt(stiffness)[:, None] * left * omega * sign},
        shapes=(sign * right.T / jnp.sqrt(mass)[:, None])[..., None] * along_x,
        part=[f"spring {number}" for number in range(1, count + 1)],
        kind="spring",
        total_mass=mass.sum(),
        complete=True,
        grounded=True,
    )
