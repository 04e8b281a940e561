"""One limit state as a function of independent standard normal variables."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxrel.core.runtime.chunks import map_chunks
from jaxrel.core.runtime.traced import Traced
from jaxrel.probability.joint import Joint
from jaxrel.reliability.problem import Problem, Vector
from jaxrel.reliability.rays import scattered

# Floats in the widest array of one chunk. More would fall out of a CPU's cache.
_CHUNK_FLOATS = 2**15


class Model(eqx.Module):
    """For a system, `function` gives every margin, and `combine` joins them over their `scales`."""

    function: Traced
    joint: Joint
    constants: dict[str, PyTree]
    combine: Traced | None = None
    scales: Array | float = 1.0

    def __call__(self, u: Vector) -> Array:
        return self.margin(self.values(u))

    def values(self, u: Vector) -> dict[str, Array]:
        return self.joint.values(self.joint.scores(u))

    def margin(self, values: dict[str, Array]) -> Array:
        margin = self.function(values | self.constants)
        return margin if self.combine is None else self.combine(margin / self.scales)

    def _components(self, u: Vector) -> Float[Array, " component"]:
        return self.function(self.values(u) | self.constants) / self.scales

    def balanced(self) -> "Model":
        """With a system's margins each over its own scatter, which leaves failure as it was.

        A margin in metres would otherwise hide one in pascals from searches and from samplers.
        """
        if self.combine is None:
            return self
        fixed, size = jax.lax.stop_gradient(self), self.joint.size
        points = jnp.asarray(size**0.5 * scattered(size)[:32], float)
        centre = fixed._components(jnp.zeros(size))
        gaps = jnp.abs(map_chunks(fixed._components, points, self.chunk()) - centre)
        scatter = jnp.where(jnp.isfinite(gaps), gaps, 0.0).mean(axis=0)
        # One that does not vary is put 30 scatters from failure.
        scales = jnp.maximum(scatter, jnp.abs(centre) / 30)
        return replace(self, scales=jnp.where((scales > 0) & (scales < jnp.inf), scales, 1.0))

    def component_starts(self, most: int) -> Float[Array, "start variable"]:
        """The nearest points of the tangent planes of a system's weakest components."""
        origin = jnp.zeros(self.joint.size)
        if self.combine is None or not most:
            return origin[None][:0]
        nearness = -jnp.abs(self._components(origin))
        _, rows = jax.lax.top_k(nearness, min(most, len(nearness)))

        def start(row: Array) -> Vector:
            return Problem(lambda u: self._components(u)[row]).tangent_plane(origin).nearest

        return jax.vmap(start)(rows)

    def for_sampling(self) -> "Model":
        return replace(self, joint=self.joint.for_sampling())

    def chunk(self) -> int:
        """How many evaluations a CPU makes at once: a power of two."""
        width = max(self.function.program.width, self.joint.size)
        return max(4, _CHUNK_FLOATS // 2 ** (width - 1).bit_length())
