"""A random input, and where it acts."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.core.arrays import HIGHEST, whole_number
from jaxrel.core.errors import InputError
from jaxrel.core.names import known_name
from jaxrel.core.types import Direction
from jaxrel.core.units import unit_system
from jaxrel.signals.psd import Psd, density_unit
from jaxrel.structures.direction import direction_name, unit_vector
from jaxrel.structures.gravity import GravityCases, under_base_acceleration
from jaxrel.structures.influence import Influence
from jaxrel.structures.modal import ModalModel
from jaxrel.structures.quantity import Quantity

_FORMS = {
    ("direction",): "base",
    ("direction", "node"): "force",
    ("load",): "load",
    ("support",): "support",
}


class Excitation(eqx.Module):
    """A PSD, and one of four ways in which it acts.

    Args:
        direction: alone, the whole base accelerates that way.
        node: with `direction`, a force acts at the location that has this id. Where the locations
            are springs, it acts on the last end of that spring: in a chain, on that mass.
            The model needs its `shapes`.
        load: the name of one of the model's `loads`, which the input multiplies.
        support: the name of one of the model's `supports`, which has this acceleration. It adds
            to any motion of the whole base.
    """

    psd: Psd
    direction: Float[Array, "3"] | None
    node: int | None = eqx.field(static=True)
    load: str | None = eqx.field(static=True)
    support: str | None = eqx.field(static=True)
    kind: str = eqx.field(static=True)

    def __init__(
        self,
        psd: Psd,
        *,
        direction: Direction | None = None,
        node: int | None = None,
        load: str | None = None,
        support: str | None = None,
    ) -> None:
        if not isinstance(psd, Psd):
            raise InputError(
                f"psd must be a Psd, as from read_psd or welch_psd; got {type(psd).__name__}."
            )
        places = {"direction": direction, "node": node, "load": load, "support": support}
        given = tuple(name for name, value in places.items() if value is not None)
        if given not in _FORMS:
            raise InputError(
                'say where the input acts: direction, such as "z", for the whole base; node and '
                f"direction, for a force; load; or support. Got {' and '.join(given) or 'none'}."
            )
        self.psd, self.kind = psd, _FORMS[given]
        self.direction = None if direction is None else unit_vector(direction)
        self.node = None if node is None else whole_number(node, "node", 0)
        self.load, self.support = (None if name is None else str(name) for name in (load, support))
        if psd.unit is not None and density_unit(psd.unit)[1] != self.dimension:
            raise InputError(
                f"a {self.kind} input needs a PSD of {self.dimension}, but this one is in "
                f"{psd.unit}. Correct the unit, or where it acts."
            )

    @property
    def dimension(self) -> str:
        return "force" if self.kind in ("force", "load") else "acceleration"


def describe(excitation: Excitation, model: ModalModel) -> str:
    """Such as "base along z"."""
    if excitation.direction is None:
        return f"{excitation.kind} {excitation.load or excitation.support!r}"
    # A model that is seen at its springs has no shapes, and the force is at one of its nodes.
    kind = "node" if model.shapes is None else model.kind
    place = f"force at {kind} {excitation.node}" if excitation.kind == "force" else "base"
    return f"{place} along {direction_name(excitation.direction)}"


def unit_factor(excitation: Excitation, model: ModalModel) -> float:
    """What turns the input, not its square, into the model's units."""
    unit = None if excitation.psd.unit is None else density_unit(excitation.psd.unit)[0]
    return unit_system(model.units).factor(unit, excitation.dimension)


def modal_force(excitation: Excitation, model: ModalModel) -> Float[Array, " mode"]:
    """The right side of each modal equation, for a unit of the input."""
    if (terms := _influence(excitation, model)) is not None:
        return terms.modal if excitation.kind == "load" else -terms.modal
    assert excitation.direction is not None
    if excitation.node is None:
        along, direction = -model.participation, model.base_direction(excitation.direction)
    else:
        along, direction = _shape_at(model, excitation.node), excitation.direction
    return jnp.matmul(along, direction, precision=HIGHEST)


def static_response(
    excitation: Excitation, model: ModalModel, quantity: Quantity, gravity: GravityCases | None
) -> Float[Array, "location component"] | None:
    """To a unit of the input, where that is known."""
    if (terms := _influence(excitation, model)) is not None:
        if (whole := quantity.under(terms)) is None and excitation.kind == "support":
            raise InputError("the support has no static displacements. Add them to its Influence.")
        return whole
    if gravity is None or excitation.kind != "base":
        return None
    assert excitation.direction is not None
    return under_base_acceleration(gravity, model, quantity, excitation.direction)


def _influence(excitation: Excitation, model: ModalModel) -> Influence | None:
    if (name := excitation.support if excitation.load is None else excitation.load) is None:
        return None
    known = model.supports if excitation.load is None else model.loads
    if not known:
        raise InputError(
            f"the model has no {excitation.kind}s. Name them in solve_modes({excitation.kind}s="
            f"...), or give them to ModalModel."
        )
    return known[known_name(excitation.kind, name, known)]


def _shape_at(model: ModalModel, node: int) -> Float[Array, "mode 3"]:
    if model.shapes is None:
        raise InputError(
            "a force at a node needs the modes' displacements, which the model lacks. Have the "
            "solver write them, or give the model shapes."
        )
    if model.kind == "element":
        raise InputError(
            "a force at a node needs a model whose locations are nodes, and these are elements. "
            "Solve it with stress at the nodes, or name the force among its loads."
        )
    matches = model.ids == node
    if isinstance(matches, np.ndarray):
        if not matches.any():
            raise InputError(
                f"the model has no {model.kind} {node}. Its ids run from {model.ids.min()} to "
                f"{model.ids.max()}."
            )
        return model.shapes[int(matches.argmax())]
    return jnp.where(matches.any(), model.shapes[matches.argmax()], jnp.nan)
