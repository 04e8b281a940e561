"""`rel.upcrossing_rate`."""

from dataclasses import replace

import jax
import numpy as np

from jaxrel.core.arrays import as_floats, flag, require
from jaxrel.core.errors import InputError, Note, warn
from jaxrel.core.names import known_name
from jaxrel.core.types import Amount, ArrayLike
from jaxrel.probability.empirical import Empirical
from jaxrel.signals.crossings.choice import MarginalLike, chosen, stated
from jaxrel.signals.crossings.counting import Counted
from jaxrel.signals.crossings.envelope import Envelope, demodulated, is_window
from jaxrel.signals.crossings.fits import Knowledge
from jaxrel.signals.crossings.goodness import (
    blind_notes,
    clipping_notes,
    fit_notes,
    record_notes,
    steep_notes,
)
from jaxrel.signals.crossings.intake import Blocks, Pool, Samples, finite_on_host, pooled
from jaxrel.signals.crossings.modelled import Modelled
from jaxrel.signals.crossings.result import CrossingRate

_METHODS = ("translation", "rice")


def upcrossing_rate(
    samples: Samples,
    *,
    dt: Amount | None = None,
    levels: ArrayLike | None = None,
    marginal: MarginalLike | None = None,
    method: str | None = None,
    two_sided: bool = False,
    symmetric_about: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    envelope: Amount | None = None,
) -> CrossingRate:
    """How often a stationary process rises through each level, from a record of it.

    Args:
        samples: a `Record`, or an array with time on its last axis. Leading axes, or a list, hold
            several records of one process, which are pooled.
        dt: seconds, or text such as "10 us". A Record has its own.
        levels: in the samples' unit. By default, from 1 to 6 standard deviations beyond the mean.
        marginal: `None` counts the crossings (Field and Grigoriu's method 1). Otherwise a law to
            fit: "empirical", "normal", "student-t", "generalized-normal", "max-entropy", "beta" or
            a family such as `rel.Gumbel`. A distribution is used as it is.
        method: with a marginal, "translation" (their method 2, the default) or "rice", which
            takes the velocity to be independent of the value.
        two_sided: the rate of leaving the band from `-level` to `level`.
        symmetric_about: a known centre of symmetry, such as 0.
        lower: a known bound on the process. So is `upper`.
        envelope: for a stationary process times a slow envelope: its value at each sample, or the
            window in seconds of a moving RMS. The rate is then the mean over the record, and
            the marginal and its bounds are those of the stationary factor.
    """
    known = stated(symmetric_about, lower, upper)
    if marginal is None and (known != Knowledge() or envelope is not None):
        raise InputError(
            "counting has no use for symmetry, bounds or an envelope. Leave them out, or give a "
            "marginal, such as 'empirical'."
        )
    evidence = Evidence(pooled(samples, dt), two_sided, known, envelope)
    result = evidence.estimate(levels, marginal, method)
    warn(result.warnings)
    return result


class Evidence:
    """A record and what is known of it, ready for any number of estimates."""

    def __init__(
        self, pool: Pool, two_sided: bool, known: Knowledge, envelope: Amount | None
    ) -> None:
        self.pool, self.two_sided, self.known = pool, flag(two_sided, "two_sided"), known
        self.counted = Counted(Blocks(pool), self.two_sided)
        self.steady, self.envelope = self.counted.blocks, Envelope()
        self.enveloped = envelope is not None
        self._rescaled = envelope is not None and is_window(envelope)
        if self._rescaled and known.bounded:
            raise InputError(_NO_SCALE.format("bounds"))
        if self.enveloped and known.centre:
            if known.bounded:
                raise InputError(
                    "with an envelope, bounds need a record that is centred on 0. Take "
                    f"{known.centre:g} from the samples and the levels."
                )
            self.known = replace(known, centre=0.0)
        if envelope is not None:
            steady, self.envelope = demodulated(pool, envelope, known.centre)
            self.steady = Blocks(steady)
        found = record_notes(self.counted.blocks, self.steady, self.known)
        self.notes: list[Note] = [*found, *self.envelope.notes]

    def levels(self, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            mean, std = self.pool.values.mean(), self.pool.values.std()
            if self.enveloped:
                std = self.steady.pool.values.std() * self.envelope.heights[0]
            levels = (abs(mean) if self.two_sided else mean) + std * np.arange(1, 6.1, 0.5)
            given = levels.round(2 - int(np.floor(np.log10(std))))
        levels = finite_on_host(given, "levels")
        if not levels.size:
            raise InputError("levels is empty. Give at least one.")
        if self.two_sided:
            require(levels, lambda level: level >= 0, "two-sided levels", "at least 0")
        return levels

    def _estimator(self, marginal: MarginalLike | None, method: str | None) -> Counted | Modelled:
        if marginal is None:
            if method not in (None, "counting"):
                raise InputError(f"method {method!r} needs a marginal, such as 'normal'.")
            return self.counted
        choice, method = chosen(marginal), "translation" if method is None else method
        method = known_name("method for a marginal", method, _METHODS)
        if method == "rice" and choice.family is Empirical:
            raise InputError("Rice's formula needs a density, and the empirical marginal has none.")
        if self._rescaled and choice.given is not None:
            raise InputError(_NO_SCALE.format("a given distribution"))
        self.steady.pool.require_cycles(10, "to fit a marginal")
        return Modelled(self.steady, choice, self.known, self.envelope, method, self.two_sided)

    def estimate(
        self, levels: ArrayLike | None, marginal: MarginalLike | None, method: str | None = None
    ) -> CrossingRate:
        levels, estimator = self.levels(levels), self._estimator(marginal, method)
        flat, notes, name = levels.ravel(), list(self.notes), "counting"
        # A fit feels both ends of the record, whichever is asked about.
        both_ends = self.two_sided or marginal is not None
        notes += clipping_notes(self.counted.blocks, self.known, both_ends)
        if isinstance(estimator, Modelled):
            notes += fit_notes(estimator, self.counted)
            name = f"the {estimator.choice.name} marginal"
        notes += steep_notes(estimator, flat)
        notes += blind_notes(flat[estimator.blind(flat)], self.counted, name)
        rate = estimator.rate(flat)
        low, high = estimator.bound(flat, 0.025), estimator.bound(flat, 0.975)
        interval = np.stack([np.minimum(low, rate), np.maximum(high, rate)], axis=-1)
        return CrossingRate(
            levels=as_floats(levels, "levels"),
            rate=as_floats(rate.reshape(levels.shape), "rate"),
            cov=as_floats(estimator.cov(flat).reshape(levels.shape), "cov"),
            interval=as_floats(interval.reshape(*levels.shape, 2), "interval"),
            count=jax.device_put(self.counted.count(flat).reshape(levels.shape)),
            method=estimator.method if isinstance(estimator, Modelled) else "counting",
            two_sided=self.two_sided,
            unit=self.pool.unit,
            warnings=tuple(notes),
            _estimator=estimator,
            _counted=self.counted,
        )


_NO_SCALE = (
    "an envelope that is found from the record changes its scale, so {} cannot apply. Give the "
    "envelope's own values."
)
