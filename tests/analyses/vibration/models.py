"""Small models, and their response by direct solves that use no modes."""

import numpy as np
from scipy import linalg, stats

import jaxrel as rel

UNITS = "m-kg-s"
FLAT = rel.Psd([[10, 0.1], [1000, 0.1]], "g^2/Hz")
CHAIN = rel.spring_chain([1.0, 0.5], [4e5, 1e5], units=UNITS)
ALONG_X = {"direction": "x", "damping": 0.02}
CHAIN_STUDY = """
[model]
masses = [1.0, 0.5]
springs = [4e5, 1e5]
units = "m-kg-s"
damping = 0.02
[strength]
"*" = { limit = "1.5 kN", cov = 0 }
[vibration]
"""


def run(folder, keys, out=None, head=CHAIN_STUDY):
    (folder / "study.toml").write_text(head + keys)
    return rel.run_study(folder / "study.toml", out)


def chain_moments():
    """Each spring's RMS force, how often a second it rises through zero, and its bandwidth."""
    m0, m1, m2, _ = np.asarray(rel.random_response(CHAIN, FLAT, **ALONG_X).spectral_moments).T
    return m0**0.5, (m2 / m0) ** 0.5, (1 - m1**2 / m0 / m2) ** 0.5


def passage(level, rms, frequency, bandwidth, duration):
    """Vanmarcke's formula with its cubic term, over many cycles."""
    above, rate = 2 * stats.norm.sf(level / rms), 2 * frequency * np.exp(-0.5 * (level / rms) ** 2)
    starts = np.sqrt(np.pi / 2) * bandwidth**1.2 * level / rms
    rate *= 1 - np.exp(-starts - starts**3 / 2)
    return -np.expm1(np.log1p(-above) - rate * duration / (1 - above))


def random_model(frequencies=(80.0, 82.0, 300.0), seed=0, **options):
    """Eight locations in two parts. The modal stresses give an RMS of order 10 MPa under FLAT."""
    rng = np.random.default_rng(seed)
    stress = 1e10 * rng.normal(size=(8, len(frequencies), 6))
    options = {"part": ["A"] * 5 + ["B"] * 3, "complete": True} | options
    participation = rng.normal(size=(len(frequencies), 3))
    return rel.ModalModel(frequencies, participation, stress, units=UNITS, **options)


def simpson(low, high, count=8001):
    """Lines and weights that are even in ln f."""
    lines, weights = np.geomspace(low, high, count), np.where(np.arange(count) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1
    return lines, weights * lines * np.log(high / low) / (count - 1) / 3


def direct_motion(stiffness, mass, free, damping, lines, forces, supports):
    """Total displacements (line, dof, input), for unit forces and then unit support accelerations.

    The dampers have the given modal ratio, and act on the motion less its pseudo-static part.
    """
    k, m = stiffness[np.ix_(free, free)], mass[np.ix_(free, free)]
    dampers = 2 * damping * m @ linalg.sqrtm(np.linalg.solve(m, k)).real
    pseudo_static = -np.linalg.solve(k, stiffness[free] @ supports)
    omega = 2 * np.pi * lines[:, None, None]
    dragged = (
        1j * omega * (dampers @ pseudo_static) - (stiffness - omega**2 * mass)[:, free] @ supports
    )
    right = np.concatenate([forces[free] + 0 * omega, dragged / -(omega**2)], axis=2)
    motion = np.concatenate([0 * forces + 0j * omega, supports / -(omega**2)], axis=2)
    motion[:, free] = np.linalg.solve(k - omega**2 * m + 1j * omega * dampers, right)
    return motion


def covariances(transfer, spectra, lines, weights):
    """Of the response, of its rate, and between them, from (line, location, component, input)."""
    cross = np.einsum("flpi,fik,flqk->flpq", transfer.conj(), spectra, transfer, optimize=True)
    omega = 2 * np.pi * lines
    return [np.tensordot(weights * f, cross, 1).real for f in (1, omega**2, 1j * omega)]


def assert_covariances(response, expected, tolerance):
    found = response.covariance, response.rate_covariance, response.cross_covariance
    first, rate = (np.trace(each, axis1=1, axis2=2)[:, None, None] for each in expected[:2])
    for ours, theirs, scale in zip(
        found, expected, (first, rate, (first * rate) ** 0.5), strict=True
    ):
        assert np.abs((np.asarray(ours) - theirs) / scale).max() < tolerance
