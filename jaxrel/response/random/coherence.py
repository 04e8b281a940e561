"""How two random inputs move together."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrel.core.arrays import finite, one_each, require, safe_sqrt, single
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError
from jaxrel.core.foreign import native
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.core.units import SI
from jaxrel.signals.psd import Psd, check_frequencies


class Coherence(eqx.Module):
    """The cross-spectrum of a pair of inputs, over the root of the product of their PSDs.

    Args:
        value: the ordinary, squared coherence, from 0 to 1: one number, or one a frequency.
        phase: in degrees, by which the second of the pair leads the first. It is the angle of
            `scipy.signal.csd(first, second)`, unwrapped. One number, or one a frequency.
        delay: by which the second follows the first, as under a wave or a vehicle: seconds, or
            text such as "2 ms".
        frequencies: in Hz. Between them the entries are linear, and outside them they hold.
    """

    frequencies: Float[Array, " row"]
    value: Float[Array, " row"]
    phase: Float[Array, " row"]
    delay: Float[Array, ""]
    measured: bool = eqx.field(static=True)

    def __init__(
        self,
        value: ArrayLike = 1.0,
        *,
        phase: ArrayLike = 0.0,
        delay: Amount = 0.0,
        frequencies: ArrayLike | None = None,
        _measured: bool = False,
    ) -> None:
        self.frequencies = _rows([0.0] if frequencies is None else frequencies)
        self.value, self.phase = (
            one_each(finite(entry, name), len(self.frequencies), name, "of frequencies")
            for entry, name in ((value, "coherence"), (phase, "phase"))
        )
        rule = "from 0 to 1, or the cross-spectrum is not positive semidefinite"
        require(self.value, lambda x: (x >= 0) & (x <= 1), "coherence", rule)
        rule = "within 360 degrees of the row before (give a steady slope as delay)"
        require(self.phase, lambda x: np.abs(np.diff(x, prepend=x[0])) <= 360, "phase", rule)
        self.delay = single(finite(SI.convert(delay, "time"), "delay"), "delay")
        self.measured = _measured

    @classmethod
    def from_cross_spectrum(
        cls, frequencies: ArrayLike, values: ArrayLike, first: Psd, second: Psd
    ) -> "Coherence":
        """From the complex, one-sided `scipy.signal.csd(first, second)`, in the PSDs' own units."""
        instead = "Give its coherence and phase."
        refuse_tracers("from_cross_spectrum", frequencies, values, first, second, instead=instead)
        if not isinstance(first, Psd) or not isinstance(second, Psd):
            raise InputError("first and second must be the Psd of each input.")
        rows, cross = _rows(frequencies), native(values)
        real, imaginary = (
            np.asarray(one_each(finite(part, "values"), len(rows), "values", "of frequencies"))
            for part in (np.real(cross), np.imag(cross))
        )
        size = np.hypot(real, imaginary)
        most = np.sqrt(np.asarray(first.level_at(rows))) * np.sqrt(
            np.asarray(second.level_at(rows))
        )
        for row in np.flatnonzero(size > most * (1 + 1e-4))[:1]:
            raise InputError(
                f"the cross-spectrum is not positive semidefinite: at {float(rows[row]):g} Hz its "
                f"size is {size[row]:.4g}, and the two PSDs allow {most[row]:.4g}. Check that all "
                "three are one-sided, and in the same units."
            )
        value = np.minimum(size / np.where(most > 0, most, 1), 1) ** 2
        phase = np.degrees(np.arctan2(imaginary, real))
        return cls(value, phase=phase, frequencies=rows, _measured=True)


def coherency(pair: Coherence, frequencies: Float[Array, " line"]) -> Complex[Array, " line"]:
    """`E[conj(X) Y] / sqrt(S_x S_y)`, for the first `X` and the second `Y`."""

    def between(values: Array) -> Array:
        return jnp.interp(frequencies, pair.frequencies, values)

    lag = jnp.exp(-2j * jnp.pi * frequencies * pair.delay)
    if pair.measured:
        # A mean of two cross-spectral matrices is one too, which a mean of wrapped angles is not.
        at_rows = safe_sqrt(pair.value) * jnp.exp(1j * jnp.radians(pair.phase))
        return (between(at_rows.real) + 1j * between(at_rows.imag)) * lag
    return safe_sqrt(between(pair.value)) * jnp.exp(1j * jnp.radians(between(pair.phase))) * lag


def _rows(frequencies: ArrayLike) -> Array:
    rows = finite(frequencies, "frequencies")
    if rows.ndim != 1 or not rows.size:
        raise InputError(f"frequencies must be a list of them; got shape {rows.shape}.")
    check_frequencies(rows, "frequencies")
    return rows
