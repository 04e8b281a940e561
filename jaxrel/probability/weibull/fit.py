"""`fit_weibull`: a Weibull law for specimens' strengths, by maximum likelihood."""

from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np

from jaxrel.core.arrays import floats_in_place, plain_number, require
from jaxrel.core.boundary import refuse_tracers
from jaxrel.core.errors import InputError, Note, located, warn
from jaxrel.core.foreign import native
from jaxrel.core.types import ArrayLike
from jaxrel.probability.weibull.goodness import anderson_darling, p_value
from jaxrel.probability.weibull.likelihood import ConditionalLaw, Profile, above_threshold, maximum
from jaxrel.probability.weibull.result import CompetingFits, WeibullFit

_UNKNOWN_ORIGINS = ("", "?", "-", "none", "nan", "<na>", "n/a", "unknown")
_FEW_FAILURES = 10


@overload
def fit_weibull(
    strengths: ArrayLike,
    censored: ArrayLike | None = ...,
    *,
    origins: None = ...,
    parameters: int = ...,
    unbiased: bool = ...,
    confidence: float = ...,
) -> WeibullFit: ...
@overload
def fit_weibull(
    strengths: ArrayLike,
    censored: ArrayLike | None = ...,
    *,
    origins: Sequence | np.ndarray,
    parameters: int = ...,
    unbiased: bool = ...,
    confidence: float = ...,
) -> CompetingFits: ...
def fit_weibull(
    strengths: ArrayLike,
    censored: ArrayLike | None = None,
    *,
    origins: Sequence | np.ndarray | None = None,
    parameters: int = 2,
    unbiased: bool = False,
    confidence: float = 0.9,
) -> WeibullFit | CompetingFits:
    """Fit `F = 1 - exp(-((s - threshold) / scale)^shape)`. It runs on the host, not under `jit`.

    Args:
        strengths: (specimens,) the greatest stress in each, when it broke or its test stopped.
        censored: (specimens,) true where a specimen had not broken at that stress.
        origins: (specimens,) the kind of flaw that broke each. Then every kind gets a fit of its
            own, in which the specimens that another kind broke count as censored.
        parameters: 2, with no threshold, or 3.
        unbiased: whether `.shape` has the small-sample bias of the maximum taken out.
        confidence: of the two-sided bounds.
    """
    values, failed = _specimens(strengths, censored)
    parameters = plain_number(parameters)
    if parameters not in (2, 3):
        raise InputError(f"parameters must be 2 or 3; got {parameters!r}.")
    if unbiased and parameters == 3:
        raise InputError("only a two-parameter fit has a bias correction. Leave unbiased out.")
    options = parameters, unbiased, checked_confidence(confidence)
    result: WeibullFit | CompetingFits
    if origins is None:
        result = _fit(values, failed, *options)
    else:
        labels, fits = _labels(origins, failed), {}
        for name in dict.fromkeys(labels[failed].tolist()):
            with located(f"origin {name!r}"):
                fits[name] = _fit(values, failed & (labels == name), *options)
        result = CompetingFits(fits)
    warn(result.warnings)
    return result


def checked_confidence(confidence: object) -> float:
    confidence = plain_number(confidence)
    if not isinstance(confidence, float | np.floating) or not 0.5 <= confidence <= 0.9999:
        raise InputError(f"confidence must be from 0.5 to 0.9999, such as 0.9; got {confidence!r}.")
    return float(confidence)


def _specimens(strengths: ArrayLike, censored: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    refuse_tracers("fit_weibull", strengths, censored, instead="Fit first.")
    values = np.array(floats_in_place(strengths, "strengths"), float)
    if values.ndim != 1 or len(values) < 2:
        raise InputError(f"strengths must be a list of at least two; got shape {values.shape}.")
    require(values, lambda x: np.isfinite(x) & (x > 0), "strengths", "positive and finite")
    if censored is None:
        return values, np.ones(len(values), bool)
    flags = floats_in_place(censored, "censored")
    if flags.shape != values.shape:
        raise InputError(
            f"censored must have one flag for each strength ({len(values)}); got {flags.shape}."
        )
    require(flags, lambda x: (x == 0) | (x == 1), "censored", "true or false, or 1 or 0")
    if np.all(flags):
        raise InputError("all the specimens are censored. A fit needs at least two that broke.")
    return values, np.asarray(flags) == 0


def _labels(origins: Sequence | np.ndarray, failed: np.ndarray) -> np.ndarray:
    labels = np.char.strip(np.asarray(native(origins), object).astype(str))
    if labels.shape != failed.shape:
        raise InputError(
            f"origins must have one name for each strength ({len(failed)}); got {labels.shape}."
        )
    if (lacking := failed & np.isin(np.char.lower(labels), _UNKNOWN_ORIGINS)).any():
        raise InputError(
            f"specimen {np.argmax(lacking) + 1} broke, but has no origin. Leaving it out would "
            "flatter the material: give it the likeliest origin, such as that of the nearest "
            "strength."
        )
    return labels


def _fit(
    strengths: np.ndarray, failed: np.ndarray, parameters: int, unbiased: bool, confidence: float
) -> WeibullFit:
    _check_failures(strengths[failed], 3 if unbiased else parameters)
    profile = Profile(strengths, failed) if parameters == 3 else None
    threshold = 0.0 if profile is None else profile.threshold
    logs, _ = above_threshold(strengths, failed, threshold)
    shape, log_scale, likelihood = map(float, maximum(logs, failed))
    scale, risks = float(np.exp(log_scale)), np.exp(shape * (logs - log_scale))
    if profile is None:
        conditional = ConditionalLaw.of(logs, failed, shape)
        bounds = _bounds(conditional, confidence)
    else:
        conditional, bounds = None, profile.bounds(confidence)
    corrected = None if conditional is None else conditional.unbiased_shape()
    chance = p_value(risks, failed, None if profile is None else (shape, threshold / scale))
    return WeibullFit(
        shape=corrected if unbiased and corrected else shape,
        scale=scale,
        threshold=threshold,
        unbiased_shape=corrected,
        bounds=bounds,
        confidence=confidence,
        log_likelihood=likelihood,
        anderson_darling=float(anderson_darling(risks, failed)),
        p_value=chance,
        strengths=strengths,
        censored=~failed,
        warnings=tuple(_notes(int(failed.sum()), chance, profile, shape)),
        _conditional=conditional,
    )


def _check_failures(broken: np.ndarray, least: int) -> None:
    if len(broken) < least:
        raise InputError(
            f"this fit needs at least {least} specimens that broke; got {len(broken)}. Break more, "
            "or count a stray kind of flaw with another."
        )
    if np.ptp(broken) <= 1e-9 * broken.max():
        raise InputError(
            f"the strengths at failure are all equal ({broken[0]:g}), so they have no scatter to "
            "fit. Check the column, and that its numbers were not rounded."
        )


def _bounds(conditional: ConditionalLaw, confidence: float) -> dict[str, tuple[float, float]]:
    levels = (1 - confidence) / 2, (1 + confidence) / 2
    low, high = (conditional.log_strength_quantile(1.0, level) for level in levels)
    scales = np.exp(np.minimum([low, high], 700))
    return {
        "shape": tuple(conditional.shape_quantiles(levels).tolist()),
        "scale": tuple(scales.tolist()),
    }


def _notes(failures: int, chance: float, profile: Profile | None, shape: float) -> Iterator[Note]:
    if failures < _FEW_FAILURES:
        yield Note(
            "few-specimens",
            f"Only {failures} specimens broke, so the modulus is very uncertain, and a small "
            "probability far more so. Go by the bounds; 30 specimens are usual.",
        )
    if chance < 0.05:
        yield Note(
            "poor-weibull-fit",
            f"The strengths stray from the law more than chance explains (p = {chance:.3f}). "
            "Look at the Weibull plot: a knee suggests two kinds of flaw, to be fitted by origin.",
        )
    if profile is not None and profile.threshold == 0:
        yield Note(
            "no-threshold",
            "The likelihood is greatest with no threshold, so this is the two-parameter fit.",
        )
    elif profile is not None:
        also = " With a shape below 2, the bounds are only a guide." if shape < 2 else ""
        yield Note(
            "fitted-threshold",
            "A fitted threshold says that nothing breaks below it, which specimens cannot show. "
            f"For design, go by its lower bound or fit two parameters.{also}",
        )
