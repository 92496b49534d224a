"""Maximum likelihood for the hidden two-state chain, and draws of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from tbkit.numerics.two_state_likelihood import Likelihood

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

FLAT = 1e-3  # information below this, a standard error above 30 on the log or logit scale, is none at all
CANDIDATES = 10  # normal draws behind each draw of the parameters
PRIOR_SD = 4.0  # of a log intensity, on average over the patients and intervals
_PRIOR_SD_LOGIT = 2.5
_ITERATIONS = 1000
_TOLERANCE = 1e-4  # on the gradient
_REACH = 10.0  # the farthest that a parameter is thought to lie from its summit, and a margin of height
_NEAR = 0.1  # in every parameter, for a climb to be next to a summit
_CERTAIN = 30.0  # as log odds
# Each start's accuracy of a result, and its factors on the crude intensities of leaving states 0 and 1.
_STARTS = ((0.95, 0.3, 0.8), (0.99, 1.0, 1.0), (0.85, 0.05, 0.4))


@dataclass(frozen=True)
class Fit:
    """The best of several starts. `heights` holds the log-likelihood that each start reached."""

    theta: np.ndarray
    log_likelihood: float
    converged: bool
    heights: tuple[float, ...]


def _crude(likelihood: Likelihood) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The changes seen, their time at risk, and (2,) the overall log intensities that these give."""
    changed, seen = likelihood.changes()
    exposure = (seen - changed / 2) * np.exp(likelihood.log_widths)[:, None, None]
    return changed, exposure, np.log((changed.sum(axis=(0, 2)) + 0.5) / (exposure.sum(axis=(0, 2)) + 1))


def _starts(likelihood: Likelihood) -> tuple[list[np.ndarray], np.ndarray]:
    """Starting values from a Poisson regression of the changes seen, and a guess at their covariance."""
    changed, exposure, overall = _crude(likelihood)
    terms = likelihood.terms
    design = likelihood.design.swapaxes(1, 2).reshape(-1, terms)
    coefficients, covariance = [], np.eye(likelihood.size)
    for state in (0, 1):
        events, time = changed[:, state].ravel(), exposure[:, state].ravel()
        beta = centre = overall[state] * likelihood.constant
        for _ in range(12):
            expected = time * np.exp(design @ beta)
            inverse = np.linalg.inv((design.T * expected) @ design + np.eye(terms))
            step = inverse @ (design.T @ (events - expected) - (beta - centre))
            beta = beta + step / max(1, np.abs(design @ step).max())
        coefficients.append(beta)
        block = slice(state * terms, (state + 1) * terms)
        covariance[block, block] = inverse + inverse.T  # doubled, since the states are hidden
    covariance[2 * terms :, 2 * terms :] /= 1 + likelihood.counts.sum() / 50
    negative, positive = np.bincount(likelihood.records[0], likelihood.counts, minlength=3)[:2] + 1
    starts = [
        np.concatenate(
            [
                *(coefficients + np.outer(np.log(factors), likelihood.constant)),
                [np.log(positive / negative)],
                np.full(len(likelihood.free), logit(2 * accuracy - 1)),
            ]
        )
        for accuracy, *factors in _STARTS
    ]
    return starts, covariance


def climb(
    objective: Objective,
    theta: np.ndarray,
    inverse: np.ndarray,
    enough: float = _TOLERANCE / 10,
    needless: Callable[[np.ndarray, float, np.ndarray], bool] | None = None,
) -> tuple[np.ndarray, float, bool]:
    """BFGS from a guess at the inverse information: the summit, its height, and whether it was reached.

    Steps are bounded, so that none leaps onto the plateau where an intensity is all but 0 or infinite.
    The climb is given up once it is `needless`, judged by its place, height and gradient.
    """
    height, gradient = objective(theta)
    for _ in range(_ITERATIONS):
        if np.abs(gradient).max() < enough or needless and needless(theta, height, gradient):
            break
        step = inverse @ gradient
        step /= max(1, np.abs(step).max() / 2)
        for _ in range(30):
            reached, slope = objective(theta + step)
            if reached >= height + 1e-4 * (step @ gradient) - 1e-14 * abs(height):
                break
            step /= 3
        else:
            break
        change = gradient - slope
        theta, height, gradient = theta + step, reached, slope
        if (curvature := step @ change) > 0:
            mix = np.eye(len(theta)) - np.outer(step, change) / curvature
            inverse = mix @ inverse @ mix.T + np.outer(step, step) / curvature
        else:
            inverse = 2 * inverse  # the surface curves upwards here, so stride out
    return theta, height, bool(np.abs(gradient).max() < _TOLERANCE)


def maximise(
    likelihood: Likelihood,
    starts: int = len(_STARTS),
    *,
    to_beat: float | None = None,
    all_positive: bool = False,
) -> Fit:
    """Climb from each of the automatic starts, and keep the highest.

    With `to_beat`, only a height above it is of interest. A climb then ends once it is too low and too level to
    get there, or is next to a summit that another has reached, so its entry in `heights` may be short of a summit.
    With `all_positive`, everyone is expected to start in state 1. Half of a climb is then a crawl to that boundary,
    so it is first tried from there.
    """
    thetas, covariance = _starts(likelihood)
    climbs: list[tuple[np.ndarray, float, bool]] = []

    def needless(theta: np.ndarray, height: float, gradient: np.ndarray) -> bool:
        return to_beat is not None and (
            height + _REACH * (1 + np.abs(gradient).sum()) < to_beat
            or any(done and height < top and np.abs(theta - at).max() < _NEAR for at, top, done in climbs)
        )

    objective, initial = likelihood.value_and_gradient, 2 * likelihood.terms
    for theta in thetas[:starts]:
        top = None
        if all_positive:
            there = np.where(np.arange(len(theta)) == initial, _CERTAIN, theta)
            top = climb(objective, there, covariance, needless=needless)
        if top is None or objective(top[0])[1][initial] < 0:
            top = climb(objective, theta, covariance, needless=needless)
        climbs.append(top)
    best = max(climbs, key=lambda top: top[1] + 1e-3 * top[2])
    return Fit(*best, heights=tuple(top[1] for top in climbs))


def information(objective: Objective, theta: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by central differences of the exact gradient."""
    steps = 1e-4 * np.eye(len(theta))
    rows = np.array([objective(theta - step)[1] - objective(theta + step)[1] for step in steps]) / 2e-4
    return (rows + rows.T) / 2


class Curvature:
    """The observed information at a maximum, split into the directions that the data fix and the flat ones."""

    def __init__(self, likelihood: Likelihood, theta: np.ndarray) -> None:
        values, vectors = np.linalg.eigh(information(likelihood.value_and_gradient, theta))
        firm = values > FLAT
        self.positive_definite = bool(firm.all())
        self._flat, self._root = vectors[:, ~firm], vectors[:, firm] / np.sqrt(values[firm])

    def covariance(self) -> np.ndarray:
        """The inverse information, with a variance of 1 in each flat direction. For searches, not intervals."""
        return self._root @ self._root.T + self._flat @ self._flat.T

    def standard_errors(self, contrasts: np.ndarray) -> np.ndarray:
        """For rows of weights on the parameters; NaN for a row that leans on a flat direction."""
        loose = np.linalg.norm(contrasts @ self._flat, axis=-1) > 0.01 * np.linalg.norm(contrasts, axis=-1)
        return np.where(loose, np.nan, np.linalg.norm(contrasts @ self._root, axis=-1))


class Posterior:
    """The parameters' distribution under a weak normal prior, centred on the crude overall intensities.

    A normal distribution about the maximum likelihood estimate will not do: where transitions are few, the
    likelihood of a log intensity is flat below its maximum and steep above it, and normal draws reach
    intensities that the data rule out.
    """

    def __init__(self, likelihood: Likelihood, estimate: np.ndarray) -> None:
        self._likelihood = likelihood
        coefficients, free = 2 * likelihood.terms, len(likelihood.free)
        rates = np.outer(_crude(likelihood)[2], likelihood.constant)
        self._centre = np.concatenate([rates.ravel(), [0.0], np.full(free, logit(2 * 0.95 - 1))])
        self._precision = np.repeat(
            [likelihood.terms / PRIOR_SD**2, _PRIOR_SD_LOGIT**-2], [coefficients, 1 + free]
        )
        thetas, covariance = _starts(likelihood)
        climbs = [climb(self._objective, theta, covariance) for theta in (estimate, thetas[0])]
        self.mode, _, self.converged = max(climbs, key=lambda top: top[1] + 1e-3 * top[2])
        values, vectors = np.linalg.eigh(information(self._objective, self.mode))
        # The symmetric root, unlike the eigenvectors, does not change sign with rounding error.
        self._root = vectors / np.sqrt(np.maximum(values, self._precision.min())) @ vectors.T

    def _log_prior(self, theta: np.ndarray) -> float:
        return float(-0.5 * (theta - self._centre) ** 2 @ self._precision)

    def _objective(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._likelihood.value_and_gradient(theta)
        return value + self._log_prior(theta), gradient - self._precision * (theta - self._centre)

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """One of several normal draws about the mode, chosen in proportion to its importance weight."""
        normal = generator.standard_normal((CANDIDATES, len(self.mode)))
        thetas = self.mode + normal @ self._root
        heights = np.array([self._likelihood.value(theta) + self._log_prior(theta) for theta in thetas])
        return thetas[np.argmax(heights + 0.5 * (normal**2).sum(axis=1) + generator.gumbel(size=CANDIDATES))]
