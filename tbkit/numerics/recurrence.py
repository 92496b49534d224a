"""Failure with a competing risk, from counts on a grid of days; and draws for a model of the failures' kinds.

A late failure leaves the risk set on its day whatever its kind. So `at_risk` and `recurred`, which are (days,),
are the same in every imputation, and only `failed`, which is (fits, days) and may be fractional, differs.
Each estimator gives a share and its variance, both (fits, days).
"""

import numpy as np
from scipy import special

from tbkit.numerics.posterior import Data, LogisticPosterior

_MOVES = 3  # of each draw, away from the normal approximation and to the posterior itself
_GRID = np.mgrid[-9:9:55j, -9:9:55j].reshape(2, -1)  # in standard deviations of that approximation


def _so_far(values: np.ndarray) -> np.ndarray:
    """The sum up to each day. For many fits and few days, a product is several times quicker than `cumsum`."""
    return (np.tri(values.shape[1]) @ values.T).T


def product_limit(at_risk: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One minus the Kaplan-Meier curve, with Greenwood's variance.

    >>> risk, _ = product_limit(np.array([4, 2]), np.array([[1, 1]]))
    >>> risk
    array([[0.25 , 0.625]])
    """
    size = np.maximum(at_risk, 1)
    left = np.maximum(size - failed, 0)
    survival = np.cumprod(left / size, axis=1)
    steps = np.divide(failed, size * left, out=np.zeros_like(left, float), where=left > 0)
    return 1 - survival, survival**2 * np.maximum(_so_far(steps), 0)


def aalen_johansen(
    at_risk: np.ndarray, recurred: np.ndarray, failed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cumulative incidence of one kind among all who `recurred`, with its delta-method variance."""
    size = np.maximum(at_risk, 1)
    free = np.cumprod(np.r_[1, 1 - recurred[:-1] / size[:-1]])
    incidence = _so_far(failed * (free / size))
    # The variance sums a (F(t) - F(j))^2 - 2 b (F(t) - F(j)) + c over the days j up to t.
    a = np.where(size > recurred, recurred / (size * np.maximum(size - recurred, 1)), 0)
    b = failed * (free / size**2)
    c = b * (size - failed) * (free / size)
    linear = a * incidence + b
    variance = incidence * (incidence * a.cumsum() - 2 * _so_far(linear)) + _so_far(
        incidence * (linear + b) + c
    )
    return incidence, np.maximum(variance, 0)


def per_protocol(succeeded: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of failures among those who have failed by each day or are known not to have recurred."""
    failures = _so_far(failed)
    size = np.maximum(succeeded + failures, 1e-12)
    risk = failures / size
    return risk, np.maximum(risk * (1 - risk), 0) / size


def clopper_pearson(share: np.ndarray, size: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The exact binomial limits. The counts may be fractional.

    >>> [round(float(limit), 4) for limit in clopper_pearson(np.array(0.0), np.array(100), 0.95)]
    [0.0, 0.0362]
    """
    tail, tiny = (1 - confidence) / 2, 1e-9
    events, others = share * size, (1 - share) * size
    lower = special.betaincinv(np.maximum(events, tiny), others + 1, tail)
    upper = special.betaincinv(events + 1, np.maximum(others, tiny), 1 - tail)
    return np.where(events > tiny, lower, 0.0), np.where(others > tiny, upper, 1.0)


def log_log(share: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Limits for a share strictly between 0 and 1, from `reach`, its standard error times the quantile."""
    power = np.exp(np.minimum(-reach / ((1 - share) * np.log1p(-share)), 50))
    return 1 - (1 - share) ** (1 / power), 1 - (1 - share) ** power


def draw_coefficients(
    design: np.ndarray, successes: np.ndarray, trials: np.ndarray, generator: np.random.Generator, count: int
) -> np.ndarray:
    """(count, terms) from the posterior of a logistic model, whose `design` is (rows, terms).

    With an intercept alone the chance has a beta distribution. With one slope the posterior is worked out on a
    grid, which is much quicker than moving each draw.
    """
    terms = design.shape[1]
    if terms == 1:
        return special.logit(
            generator.beta(successes.sum(), (trials - successes).sum(), (count, 1)).clip(1e-300, 1 - 1e-16)
        )
    rows, balance, counts = (
        part.astype(np.float32)[None] for part in (design.T, 2 * successes - trials, trials)
    )
    data = Data(rows, balance, counts)
    posterior = LogisticPosterior(data)
    if terms > 2:
        normals = generator.standard_normal((_MOVES + 1, count, terms))
        posterior.beta = posterior.mode + normals[-1] @ posterior.scale.T
        for move, uniforms in enumerate(generator.random((_MOVES, count, 2))):
            posterior.draw(data, normals=normals[move], uniforms=uniforms)
        return np.asarray(posterior.beta)
    points = posterior.mode.T + posterior.scale @ _GRID
    odds = design @ points
    softplus = np.maximum(odds, 0) + np.log(1 + np.exp(-np.abs(odds)))
    height = successes @ odds - trials @ softplus - posterior.precision @ points**2 / 2
    mass = np.exp(height - height.max()).cumsum()
    return points.T[np.searchsorted(mass, generator.random(count) * mass[-1])]
