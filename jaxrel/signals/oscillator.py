"""The one oscillator scan: `x'' + 2 zeta omega x' + omega^2 x = -a(t)`, for many `omega` at once.

It is exact for an input that is linear between samples, rises from zero over the step before the
first and falls to zero over the step after the last.

With `mu = -zeta + i sqrt(1 - zeta^2)` the equation is `z' = omega (mu z + a)`, and every response
is `Re(gain z)`. The scan adds an increment to that state, with coefficients from `expm1`. The usual
two-pole filter loses a low frequency in the rounding of its coefficients; this form keeps it, in
single precision too.
"""

import math
from collections.abc import Callable
from functools import reduce

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PyTree

from jaxrel.core.tangents import larger

PerOscillator = Float[Array, " oscillator"]
State = Complex[Array, " oscillator"]
Samples = Float[Array, " sample"]

# Steps in one pass of the scan's body. Their responses do not wait on each other.
BLOCK = 8
_MOST_CRESTS = 1000


class Oscillators(eqx.Module):
    """Oscillators on one time step. The response is `Re(gain z)`."""

    exponent: State  # mu omega dt
    gain: State

    @staticmethod
    def tuned(
        omega: PerOscillator, damping: Array, dt: float | Array, derivative: int = 0
    ) -> "Oscillators":
        """Derivative 0 is `omega^2 x`, 1 is `omega x'`, and 2 is the absolute acceleration."""
        root = jnp.sqrt((1 - damping) * (1 + damping)) + jnp.zeros_like(omega)
        mu = -damping + 1j * root
        return Oscillators(mu * omega * dt, 1j * (1, mu, mu * mu)[derivative] / root)

    def at_rest(self) -> State:
        return jnp.zeros_like(self.exponent)

    def peak(self, samples: Samples, state: State, two_sided: bool) -> tuple[PerOscillator, State]:
        """The largest response at the samples, at least 0, and the state one step after them."""

        def keep_peak(peak: Array, responses: list[Array]) -> tuple[Array, None]:
            for response in responses:
                peak = larger(peak, jnp.abs(response) if two_sided else response)
            return peak, None

        state, peak, _ = self._scan(samples, state, keep_peak, jnp.zeros_like(state.real))
        return peak, state

    def history(self, samples: Samples, state: State) -> tuple[Float[Array, "sample n"], State]:
        """The response at every sample, and the state one step after them."""
        state, _, blocks = self._scan(samples, state, lambda _, rows: (None, jnp.stack(rows)), None)
        return blocks.reshape(-1, state.size), state

    def envelope(self, state: State) -> PerOscillator:
        """No later response of the free decay is larger."""
        return jnp.abs(self.gain * state)

    def _scan(
        self, samples: Samples, state: State, observe: Callable, seen: PyTree
    ) -> tuple[State, PyTree, PyTree]:
        """The count of samples must be a multiple of `BLOCK`.

        The state carried is `z` less the current sample's own share, so a block needs no sample
        from its neighbours, and the state is `z` itself once the input has stopped.
        """
        angle, (first, second) = jnp.abs(self.exponent), _phi_functions(self.exponent)
        powers = jnp.exp(jnp.arange(BLOCK)[:, None] * self.exponent)
        kicks = angle * first**2 * powers
        impulse = jnp.real(self.gain * jnp.vstack([angle * second, kicks[:-1]]))
        free, growth = self.gain * powers, _expm1(BLOCK * self.exponent)
        # Real arithmetic throughout the loop: XLA does not vectorise complex numbers.
        (free_re, free_im), (kick_re, kick_im), (grow_re, grow_im) = (
            (part.real, part.imag) for part in (free, kicks[::-1], growth)
        )

        def block(carry: tuple, a: Samples) -> tuple[tuple, PyTree]:
            re, im, seen = carry
            responses = [
                free_re[j] * re - free_im[j] * im + sum(impulse[j - i] * a[i] for i in range(j + 1))
                for j in range(BLOCK)
            ]
            seen, kept = observe(seen, responses)
            re_change = grow_re * re - grow_im * im + sum(kick_re[i] * a[i] for i in range(BLOCK))
            im_change = grow_re * im + grow_im * re + sum(kick_im[i] * a[i] for i in range(BLOCK))
            return (re + re_change, im + im_change, seen), kept

        (re, im, seen), kept = jax.lax.scan(
            jax.checkpoint(block, prevent_cse=False),
            (state.real, state.imag, seen),
            samples.reshape(-1, BLOCK),
        )
        return jax.lax.complex(re, im), seen, kept

    def residual_peak(self, state: State, two_sided: bool) -> PerOscillator:
        """The largest response at all later samples of the free decay, in closed form."""
        start = self.gain * state
        starts = jnp.stack([start, -start]) if two_sided else start[None]
        highest = jax.vmap(jax.vmap(_highest_sample), (0, None))(starts, self.exponent)
        return reduce(larger, highest, jnp.zeros_like(start.real))


def peaks(
    samples: Samples, oscillators: Oscillators, substeps: int, two_sided: bool = True
) -> tuple[PerOscillator, PerOscillator]:
    """The peaks during and after a record. `oscillators` are on a step of `dt / substeps`."""
    fine = subdivide(jnp.append(samples, 0.0), substeps)
    during, ramp_down = fine[:-substeps], fine[-substeps:]
    # Zeros before a start from rest change nothing, and zeros after the end are the free decay.
    during = jnp.pad(during, (-during.size % BLOCK, 0))
    primary, state = oscillators.peak(during, oscillators.at_rest(), two_sided)
    if substeps == 1:
        return primary, oscillators.residual_peak(state, two_sided)
    ramp_peak, state = oscillators.peak(
        jnp.pad(ramp_down, (0, -substeps % BLOCK)), state, two_sided
    )
    return primary, larger(ramp_peak, oscillators.residual_peak(state, two_sided))


def subdivide(samples: Samples, substeps: int, previous: float | Array = 0.0) -> Samples:
    """The same broken line at `substeps` points a step, the last of each being the sample."""
    if substeps == 1:
        return samples
    before = jnp.append(previous, samples[:-1])[:, None]
    share = jnp.arange(1, substeps + 1) / substeps
    return (before * (1 - share) + samples[:, None] * share).ravel()


def _highest_sample(start: Complex[Array, ""], exponent: Complex[Array, ""]) -> Array:
    """The maximum of `Re(start exp(k exponent))` over whole `k >= 0`.

    It lies next to a crest, but where sampling is coarse and damping light, not always next to the
    first. With no damping the samples come as near to a crest as one likes.
    """
    turn = exponent.imag - 2 * math.pi * jnp.round(exponent.imag / (2 * math.pi))
    start = jnp.where(turn < 0, jnp.conj(start), start)
    exponent = exponent.real + 1j * jnp.maximum(jnp.abs(turn), 1e-15)
    step = _highest_step(*jax.lax.stop_gradient((start, exponent)))
    return jnp.real(start * jnp.exp(step * exponent))


def _highest_step(start: Array, exponent: Array) -> Array:
    decay, turn = -exponent.real, exponent.imag

    def value(step: Array) -> Array:
        return jnp.real(start * jnp.exp(step * exponent))

    def higher(best: Array, other: Array) -> Array:
        return jnp.where(value(other) > value(best), other, best)

    def may_beat(carry: tuple[Array, Array, Array]) -> Array:
        crest, best, count = carry
        return (value(crest) > value(best)) & (decay > 0) & (count < _MOST_CRESTS)

    def visit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        crest, best, count = carry
        best = higher(higher(best, jnp.floor(crest)), jnp.ceil(crest))
        return crest + 2 * math.pi / turn, best, count + 1

    first = jnp.mod(-jnp.angle(start) - jnp.arctan2(decay, turn), 2 * math.pi) / turn
    crest, best, _ = jax.lax.while_loop(may_beat, visit, (first, 0 * first, jnp.array(0)))
    return higher(best, crest)


def _expm1(z: State) -> State:
    """`exp(z) - 1`, with both its parts to full relative precision."""
    real = jnp.expm1(z.real) * jnp.cos(z.imag) - 2 * jnp.sin(z.imag / 2) ** 2
    return jax.lax.complex(real, jnp.exp(z.real) * jnp.sin(z.imag))


def _phi_functions(z: State) -> tuple[State, State]:
    """`(e^z - 1) / z` and `(e^z - 1 - z) / z^2`, by their series where those would cancel."""
    small = jnp.abs(z) < 1
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    series = jnp.polyval(jnp.array([1 / math.factorial(k) for k in range(19, 1, -1)]), near)
    first = jnp.where(small, 1 + near * series, _expm1(far) / far)
    return first, jnp.where(small, series, (first - 1) / far)
