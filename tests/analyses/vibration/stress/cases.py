"""Stresses whose laws are known, and reference values from SciPy."""

import numpy as np
from scipy import integrate, special

# Every batch has this many entries, so that each kernel is compiled once.
LANES = 32

_FORM = np.zeros((6, 6))
_FORM[:3, :3] = 1.5 * np.eye(3) - 0.5
_FORM[3:, 3:] = 3 * np.eye(3)
_values, _vectors = np.linalg.eigh(_FORM)
_turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
# Five stresses in general position; a combination's von Mises stress is its weights' length.
UNITS = _vectors[:, 1:] / np.sqrt(_values[1:]) @ _turn


def von_mises(stress):
    return np.sqrt(np.sum(stress @ _FORM * stress, axis=-1))


def padded(values):
    return np.concatenate([values, np.zeros(5 - len(values))])


def covariance(*variances):
    return UNITS @ np.diag(padded(variances)) @ UNITS.T


def equal_axes(rank):
    """Unit variances that are equal to the last bit, as those of a typed matrix can be."""
    return np.diag([0, 0, 0, *(np.arange(3) < rank)]) / 3


def preload(*means):
    return UNITS @ padded(means)


def lanes(array, axes=0):
    """`array`, repeated along a first axis of `LANES`; `axes` counts those of one entry."""
    array = np.asarray(array, float)
    entry = array.shape[array.ndim - axes :]
    return np.resize(array.reshape(-1, *entry), (LANES, *entry))


def folded_sf(level, mean):
    """Of `|mean + z|`."""
    return special.ndtr(mean - level) + special.ndtr(-mean - level)


def two_axis_sf(level, small, means):
    """For variances of 1 and `small`, by quadrature along the second axis."""

    def integrand(z):
        rest = max(level**2 - (means[1] + small**0.5 * z) ** 2, 0)
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * folded_sf(rest**0.5, means[0])

    kinks = [(side * level - means[1]) / small**0.5 for side in (-1, 1)]
    points = sorted({*range(-12, 13, 3), *(k for k in kinks if abs(k) < 14)})
    return integrate.quad(integrand, -14, 14, points=points, epsabs=0, epsrel=1e-10, limit=400)[0]


def mean_over(strength, pf_at, levels):
    """`E[pf_at(strength)]` for a SciPy law, on fine panels cut at its quantiles and at `levels`."""
    cuts = np.concatenate([np.arange(-30, 8, 0.25), special.ndtri(strength.cdf(levels))])
    edges = np.unique(np.clip(cuts, -30, 8))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    u = edges[:-1, None] + half * (1 + nodes)
    values = np.where(u < 0, strength.ppf(special.ndtr(u)), strength.isf(special.ndtr(-u)))
    return np.sum(half * weights * np.exp(-u * u / 2) * pf_at(values)) / np.sqrt(2 * np.pi)


class Modes:
    """Oscillators on one base under flat noise up to 400 Hz, on a grid of frequencies."""

    def __init__(self, frequencies, damping, shapes, seconds=200.0, rate=4096):
        self.seconds, self.steps = seconds, int(seconds * rate)
        self.f = np.arange(1, int(400 * seconds)) / seconds
        ratio = self.f[:, None] / np.asarray(frequencies)
        response = 1 / (1 - ratio**2 + 2j * damping * ratio)
        self.lines = response / np.linalg.norm(response, axis=0) @ shapes

    def matrices(self):
        """Of stress, of its rate, and between the two."""
        rates = self.lines * 2j * np.pi * self.f[:, None]
        pairs = (self.lines, self.lines), (rates, rates), (self.lines, rates)
        return [(left.T @ right.conj()).real for left, right in pairs]

    def moments(self):
        density = np.einsum("fi,ij,fj->f", self.lines, _FORM, self.lines.conj()).real
        return np.array([np.sum(self.f**k * density) for k in (0, 1, 2, 4)])

    def history(self, rng):
        phases = np.exp(2j * np.pi * rng.random((len(self.f), 1)))
        spectrum = np.pad(self.lines * phases, [(1, 0), (0, 0)]) * self.steps / 2**0.5
        return np.fft.irfft(spectrum, self.steps, axis=0)
