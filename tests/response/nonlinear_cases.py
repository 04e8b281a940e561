"""One family of restoring forces, and SciPy's solution to hold the scan against."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp


def spring(k=0.0, c=0.0, cubic=0.0, stop=0.0, gap=0.0, soil=0.0, xp=jnp):
    """The numbers are held in one array, so that every member shares its compiled code."""
    numbers = xp.array([k, c, cubic, stop, gap, soil], dtype=float)

    def restoring(x, v):
        k, c, cubic, stop, gap, soil = numbers
        contact = soil * xp.maximum(x, 0) ** 1.5 * xp.maximum(1 + 0.2 * v, 0)
        return k * x + c * v + cubic * x**3 + stop * (x - xp.clip(x, -gap, gap)) + contact

    return restoring


def by_scipy(acceleration, start, dt, samples, points=200):
    """x and v at `points` to each interval. Each is solved alone, since the load kinks between."""
    state, half = np.ravel(start).astype(float), np.size(start) // 2
    rows = [state[:, None]]

    def rates(t, y):
        return np.concatenate([y[half:], np.atleast_1d(acceleration(t, y[:half], y[half:]))])

    for i in range(samples - 1):
        times = np.linspace(i * dt, (i + 1) * dt, points + 1)
        options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "t_eval": times[1:]}
        rows.append(solve_ivp(rates, times[[0, -1]], rows[-1][:, -1], **options).y)
    return np.split(np.hstack(rows), 2)
