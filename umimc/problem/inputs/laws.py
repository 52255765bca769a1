"""One scalar input: whether it is usable, and a sampler that draws what its quantiles say."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from ...arrays import Array
from ...errors import in_one_line

LawSampler = Callable[[Any, np.random.Generator, int], Any]
"""Draws `n` values of a law. The law is an argument, so that it is pickled in one place only."""

_EXAMPLE = "such as scipy.stats.norm(0, 1) or scipy.stats.Normal()"
_CIRCULAR = ("vonmises", "vonmises_line", "wrapcauchy")
_PROBABILITIES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_TRIAL_DRAWS = 2048
_STANDARD_ERRORS = 6


def quantile(law: Any, probabilities: Any) -> Array:
    """The inverse of the distribution function, in either of scipy's styles."""
    inverse = law.ppf if hasattr(law, "ppf") else law.icdf
    return np.asarray(inverse(probabilities), dtype=float)


def at_scores(law: Any, scores: Array) -> Array:
    """F⁻¹(Φ(z)) for standard normal scores z.

    Φ(z) rounds to 1 near z = 8, so the upper half goes through the inverse survival function, if
    the law has one. Where that gives no number, as for SciPy's discrete laws below 1e-16, the
    highest quantile that can be computed stands in.
    """
    from_above = getattr(law, "isf", None) or getattr(law, "iccdf", None)
    if from_above is None:
        return quantile(law, np.minimum(ndtr(scores), 1 - 2.0**-53))
    values, is_upper = np.empty(scores.shape), scores > 0
    values[is_upper] = from_above(ndtr(-scores[is_upper]))
    values[~is_upper] = quantile(law, ndtr(scores[~is_upper]))
    if (is_lost := is_upper & ~np.isfinite(values)).any():
        values[is_lost] = quantile(law, 1 - 2.0**-53)
    return values


def constant(name: str, given: Any) -> float | None:
    """The value of an input that is a number or a law of no width, and None for any other."""
    if isinstance(given, np.ndarray | np.generic) and not given.ndim:
        given = given.item()
    if _is_frozen(given):
        _, location, scale = parameters(given)
        if not np.ndim(scale) and scale == 0:
            given = np.asarray(location).tolist()
    if not isinstance(given, numbers.Real):
        return None
    if not np.isfinite(value := float(given)):
        raise ValueError(f"Input {name} is {value}. A constant must be finite.")
    return value


def parameters(law: Any) -> tuple[list[Any], Any, Any]:
    """The shape parameters, the location and the scale of a frozen law."""
    shapes = (law.dist.shapes or "").replace(",", " ").split()
    given = dict(zip((*shapes, "loc", "scale"), law.args, strict=False)) | law.kwds
    return [given.get(shape) for shape in shapes], given.get("loc", 0), given.get("scale", 1)


def check(name: str, law: Any) -> None:
    """Refuse what is not one valid univariate law."""
    if isinstance(law, type) or not (hasattr(law, "ppf") or hasattr(law, "icdf")):
        raise TypeError(f"Input {name} is {in_one_line(law)}. {instead_of(law)}")
    try:
        median = quantile(law, 0.5)
    except TypeError as error:
        raise TypeError(f"Input {name} lacks its parameters. Freeze it, {_EXAMPLE}.") from error
    if median.ndim and hasattr(law, "data"):
        raise ValueError(f"Input {name} is a table, where one variable is needed. Give a column.")
    if median.ndim:
        raise ValueError(
            f"Input {name} has parameters of shape {median.shape}. List each scalar input apart."
        )
    if not np.isfinite(median):
        raise ValueError(
            f"Input {name} has invalid parameters: its median is {median}. Correct them, or give "
            "a plain number for an input that does not vary."
        )


def sampler(name: str, law: Any) -> LawSampler:
    """How to draw a law so that random samples follow its quantiles, as nets do."""
    if is_misdrawn(law):
        return _from_standard_form
    family = law.dist if _is_frozen(law) else law
    if _inverts_its_quantiles(family):
        return _by_itself
    try:
        trial = _by_itself(law, np.random.default_rng(0), _TRIAL_DRAWS)
    except AttributeError, TypeError:  # it has quantiles, but no sampler of scipy's kind
        return _by_inversion
    _require_agreement(name, np.asarray(trial, dtype=float), quantile(law, _PROBABILITIES))
    return _by_itself


def is_misdrawn(law: Any) -> bool:
    """Whether scipy's `rvs` would round or wrap this law after it has shifted and scaled it."""
    if not _is_frozen(law):
        return False
    _, location, scale = parameters(law)
    if isinstance(law.dist, stats.rv_discrete):
        # A law given by its values, `xk`, is not rounded.
        return bool(location % 1) and not hasattr(law.dist, "xk")
    return law.dist.name in _CIRCULAR and (location, scale) != (0, 1)


def _is_frozen(law: Any) -> bool:
    return isinstance(getattr(law, "dist", None), stats.rv_continuous | stats.rv_discrete)


def _inverts_its_quantiles(family: Any) -> bool:
    """Whether scipy draws by inversion, which needs no trial and may be too slow for one."""
    generic = stats.rv_continuous
    return all(
        getattr(type(family), name, None) is getattr(generic, name, False)
        for name in ("rvs", "_rvs")
    )


def _by_itself(law: Any, rng: np.random.Generator, n: int) -> Any:
    return law.rvs(size=n, random_state=rng) if hasattr(law, "rvs") else law.sample(n, rng=rng)


def _from_standard_form(law: Any, rng: np.random.Generator, n: int) -> Any:
    shapes, location, scale = parameters(law)
    return location + scale * law.dist.rvs(*shapes, size=n, random_state=rng)


def _by_inversion(law: Any, rng: np.random.Generator, n: int) -> Any:
    return quantile(law, np.maximum(rng.random(n), 2.0**-64))


def _require_agreement(name: str, draws: Array, quantiles: Array) -> None:
    """At the p-quantile q of any law, discrete or not, P(X < q) ≤ p ≤ P(X ≤ q)."""
    p = _PROBABILITIES
    with np.errstate(invalid="ignore"):  # an infinite quantile tells nothing
        rounding = 1e-13 * abs(quantiles) + 1e-9 * np.ptp(quantiles) + 1e-300
        below = (draws.reshape(-1, 1) < quantiles - rounding).mean(axis=0)
        above = (draws.reshape(-1, 1) > quantiles + rounding).mean(axis=0)
    excess = np.maximum(below - p, above - (1 - p)) / np.sqrt(p * (1 - p) / len(draws))
    worst = np.argmax(excess)
    if excess[worst] > _STANDARD_ERRORS:
        raise ValueError(
            f"Input {name} draws another law than its quantiles describe: {below[worst]:.0%} of "
            f"its draws lie below its {p[worst]:.0%} quantile, {quantiles[worst]:.6g}. If the "
            "quantiles are right, give scipy.stats.uniform() as the input and apply them in the "
            "model. If the draws are, make them in a function inputs(rng, n, index)."
        )


def instead_of(given: Any) -> str:
    """What to write in the place of something that is no univariate law."""
    if isinstance(given, stats.gaussian_kde):
        rows = "[0]" if given.d == 1 else ".T"
        return (
            f"For a kernel density, give umimc.Empirical(kde.resample(10**6, 0){rows}) in a dict "
            "of inputs. Its mean is within about 0.001 standard deviations of the density's."
        )
    if not isinstance(given, type) and hasattr(given, "rvs"):
        return (
            "For dependent inputs, give a frozen scipy.stats.multivariate_normal(mean, cov) or a "
            "umimc.GaussianCopula in a dict. Draw from any other multivariate law with "
            "inputs=lambda rng, n, index: law.rvs(size=n, random_state=rng).reshape(n, -1)."
        )
    if not isinstance(given, type | str) and hasattr(given, "__len__"):
        return (
            "To resample data, give umimc.Empirical(data) in a dict of inputs. List several "
            "constants apart."
        )
    return f"Give a number, or a univariate distribution {_EXAMPLE}."
