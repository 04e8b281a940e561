"""A lognormal model of a few spectra, and what it leaves unknown about a specification.

A level that is k sample deviations over the sample's mean has the true normal score `m + k s`,
where m and s are the mean and deviation of as many standard normal records. Simulating those
gives the law of the true probability, exactly if the correlation between frequencies is known.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import bdtrc, chdtrc, chdtri, ndtr, ndtri

from jaxrel.core.arrays import as_floats, require
from jaxrel.core.errors import InputError, Note
from jaxrel.probability.surrogates.run_designs import even_points
from jaxrel.signals.specification.axis import one_number
from jaxrel.signals.specification.counting import count_exceedances
from jaxrel.signals.specification.results import Exceedance
from jaxrel.signals.specification.spectra import Stored

NEPERS_PER_DB = np.log(10) / 20

_REPLICATES, _DRAWS = 800, 40
_MOST_SIMULATED_RECORDS = 50
# The records that the chain of neighbours counts for, against the sample's own correlation.
_PRIOR_RECORDS = 10
_MOST_DB = 200
_QUANTILES = (0.5, 0.025, 0.975)
# What the model would give less often than this counts against it.
_UNLIKELY = 0.01


@dataclass(frozen=True)
class LognormalModel:
    spectra: Stored
    scatter_db: float | None  # assumed, or None to take the sample's

    @staticmethod
    def fitted(spectra: Stored, scatter_db: float | None) -> "LognormalModel":
        require(spectra.values, lambda x: x > 0, "each spectrum", "positive")
        if scatter_db is not None:
            if not 0 < (scatter_db := one_number(scatter_db, "scatter_db")) < np.inf:
                raise InputError(f"scatter_db must be positive and finite; got {scatter_db:g}.")
        elif not np.ptp(spectra.values, axis=0).any():
            found = "one spectrum has" if spectra.count == 1 else "equal spectra have"
            raise InputError(f"{found} no scatter. Give more, or assume a scatter_db, such as 3.")
        return LognormalModel(spectra, scatter_db)

    @cached_property
    def logs(self) -> np.ndarray:
        return np.log(np.asarray(self.spectra.values, float))

    @cached_property
    def std(self) -> np.ndarray:
        if self.scatter_db is None:
            return (self.logs - self.logs[0]).std(0, ddof=1)
        return np.full(self.spectra.lines, self.scatter_db * NEPERS_PER_DB)

    def levels(self, factors: np.ndarray | float) -> np.ndarray:
        """`factors` standard deviations above the mean of the logarithms."""
        levels = np.exp(np.minimum(self.logs.mean(0) + factors * self.std, self._ceiling + 1))
        # Rounding must not leave a level just under a value that every record has.
        return np.where(self.std > 0, levels, self.spectra.values[0])

    @property
    def _ceiling(self) -> float:
        return self.logs.max() + _MOST_DB * NEPERS_PER_DB

    def exceedance(self, levels: np.ndarray) -> Exceedance:
        """Medians and 95 % intervals, over what the true model may be."""
        if np.log(levels).max() > self._ceiling:
            raise InputError(
                f"with {len(self.logs)} spectra the level lies over {_MOST_DB} dB above them. Give "
                "more, ask for less, or assume a scatter_db."
            )
        heights, varies = np.log(levels) - self.logs.mean(0), self.std > 0
        factors = np.where(varies, heights / np.where(varies, self.std, 1), 1e9)
        marginal = self._marginal(factors)
        # Sampling may stray past the bound that the worst single frequency sets.
        joint = np.maximum(
            np.quantile(self.joint(factors), _QUANTILES), 1 - marginal.min(1)[[0, 2, 1]]
        )
        scatter = (
            "their own" if self.scatter_db is None else f"an assumed {self.scatter_db:g} dB of"
        )
        return Exceedance(
            as_floats(joint[0], "pf"),
            as_floats(joint[1:], "interval"),
            as_floats(marginal[0], "marginal"),
            as_floats(marginal[1:].T, "interval"),
            as_floats((levels - self.spectra.values).min(1), "margin"),
            f"a lognormal model of {len(self.logs):,} spectra, with {scatter} scatter",
        )

    def judged(self, levels: np.ndarray) -> tuple[Exceedance, list[Note]]:
        """The model's exceedance, or a higher one where the spectra themselves refute it."""
        found, (count, lines), messages = self.exceedance(levels), self.logs.shape, []
        figures = [found]
        if self._scatters_more():
            own = LognormalModel(self.spectra, None)
            figures.append(own.exceedance(levels))
            messages.append(
                f"The spectra scatter by up to {own.std.max() / NEPERS_PER_DB:.1f} dB, which "
                f"chance does not explain if the scatter is the assumed {self.scatter_db:g} dB. "
                "The probability is the higher of those by the two scatters. Assume more, or take "
                "their own."
            )
        if over := self.too_many_over(found):
            figures.append(count_exceedances(levels, self.spectra, " that it was derived from"))
            messages.append(
                f"{over:,} of the {count:,} spectra are themselves over the specification, where "
                f"the lognormal model gives {float(found.pf):.2g}, so the probability is at least "
                "their share. Use a distribution-free limit or a balanced specification."
            )
        if tied := int((self.std == 0).sum()):
            messages.append(
                f"At {tied} of {lines} frequencies all spectra are equal, so the model has no "
                "exceedance there. If that comes of rounding or clipping, assume a scatter_db."
            )
        notes = [Note("model-misfit", message) for message in messages]
        return max(figures, key=lambda each: float(each.pf)), notes

    def too_many_over(self, found: Exceedance) -> int:
        """The count of spectra that are over the levels, if chance does not explain it, or 0."""
        over, high = int((np.asarray(found.margin) < 0).sum()), float(np.asarray(found.interval)[1])
        return over if over and bdtrc(over - 1, len(self.logs), high) < _UNLIKELY else 0

    def _scatters_more(self) -> bool:
        """Than was assumed, and than chance explains."""
        count, lines = self.logs.shape
        if self.scatter_db is None or count < 2:
            return False
        own_db = self.logs.std(0, ddof=1) / NEPERS_PER_DB
        chances = chdtrc(count - 1, (count - 1) * (own_db / self.scatter_db) ** 2)
        return bool(chances.min() * lines < _UNLIKELY or np.median(chances) < _UNLIKELY / 2)

    def _marginal(self, factors: np.ndarray) -> np.ndarray:
        count, (first, second) = len(self.logs), even_points(13, 2).T
        scores = first / np.sqrt(count) + factors[:, None] * self._deviation(ndtr(second))
        return ndtr(np.quantile(scores, _QUANTILES, axis=1))

    def _deviation(self, shares: np.ndarray) -> np.ndarray:
        """Upper quantiles of the deviation that is used, over the true one."""
        if self.scatter_db is not None:
            return np.ones_like(shares)
        freedom, (distinct, which) = len(self.logs) - 1, np.unique(shares, return_inverse=True)
        return np.sqrt(chdtri(freedom, distinct) / freedom)[which].reshape(shares.shape)

    def joint(self, factors: np.ndarray) -> np.ndarray:
        """Each replicate's probability of an exceedance anywhere.

        Every draw is made to exceed at one frequency, chosen by its probability, and counts for
        one over the number at which it does. So a small probability costs no more than a large.
        """
        mean, deviation, draws, picks, tails = self._replicates
        scores = np.clip(mean + factors * deviation, -8, 30)
        chances = ndtr(-scores) * (self.std > 0)
        sums = np.cumsum(chances, axis=1)
        lines = (sums[:, None, :] < (picks * sums[:, -1:])[..., None]).sum(-1)
        forced = -ndtri(tails * np.take_along_axis(chances, lines, 1))
        shift = forced[..., None] - np.take_along_axis(draws, lines[..., None], 2)
        over = (draws + shift * self.correlation[lines] > scores[:, None]) & (self.std > 0)
        return np.minimum(sums[:, -1] * (1 / np.maximum(over.sum(-1), 1)).mean(1), 1)

    @cached_property
    def correlation(self) -> np.ndarray:
        """n records make any number of frequencies look like n - 1 independent ones, which would
        understate the probability. So theirs is blended with a Markov chain through neighbours."""
        count, lines = self.logs.shape
        if count < 3 or lines == 1:
            return np.eye(lines)
        centred = (self.logs - self.logs[0]) - (self.logs - self.logs[0]).mean(0)
        standard = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
        sample = np.where(np.eye(lines), 1.0, np.clip(standard.T @ standard, -1, 1))
        # Unlike a correlation, the angle between close neighbours is estimated without bias.
        angles = uniform_filter1d(np.arccos(np.diagonal(sample, 1)), 7)
        distance = np.cumsum([0, *-np.log(np.maximum(np.cos(angles), 1e-9))])
        chain = np.exp(-np.abs(distance[:, None] - distance))
        return sample + (chain - sample) * _PRIOR_RECORDS / (_PRIOR_RECORDS + count - 1)

    @cached_property
    def _replicates(self) -> tuple[np.ndarray, ...]:
        """A fixed seed, so that the same records always give the same specification."""
        random, (count, lines) = np.random.default_rng(0), self.logs.shape
        values, vectors = np.linalg.eigh(self.correlation)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        simulated = min(count, _MOST_SIMULATED_RECORDS)
        records = random.standard_normal((_REPLICATES // 2, simulated, lines)) @ root
        # Only their ranks are kept, so that each frequency has its exact laws, without noise.
        means = records.mean(1)
        deviation = self._deviation(_rank_shares(records.std(1)))
        slices = (np.arange(_DRAWS) + random.uniform(1e-9, 1, (2, _REPLICATES, _DRAWS))) / _DRAWS
        return (
            ndtri(_rank_shares(np.vstack([means, -means]))) / np.sqrt(count),
            np.vstack([deviation, deviation]),
            random.standard_normal((_REPLICATES, _DRAWS, lines)) @ root,
            slices[0],
            random.permuted(slices[1], axis=1),
        )


def _rank_shares(values: np.ndarray) -> np.ndarray:
    return (values.argsort(0).argsort(0) + 0.5) / len(values)
