"""Profile-likelihood limits for the hidden two-state chain's probabilities.

A sensitivity or specificity lies near 1, where its likelihood is far from normal on any scale. Wald limits on
the logit scale then leave out the truth too often on one side, and reach one half on the other.
"""

import numpy as np
from scipy.special import expit, logit

from tbkit.numerics.two_state_fit import Curvature, Fit, climb
from tbkit.numerics.two_state_likelihood import Likelihood

_EDGE = 1e-7  # a probability this near to 0 or 1 stands for it
_FREED = 6.0  # another logit starts no further out than this, so that it can leave its boundary
_CLOSE = 2e-3  # on the gradient, and on the root of the deviance
_STEPS = 30


def profile_limits(
    likelihood: Likelihood, fit: Fit, curvature: Curvature, position: int, z: float
) -> tuple[float, float]:
    """Where the deviance is z² with the others refitted, as expit of the logit at `position`; NaN if not found."""
    covariance = curvature.covariance()
    follow = covariance[position] / covariance[position, position]
    others = covariance - np.outer(follow, covariance[position])
    others[position], others[:, position] = 0, 0
    best = float(expit(fit.theta[position]))
    scale = best * (1 - best)

    def held(theta: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = likelihood.value_and_gradient(theta)
        gradient[position] = 0
        return height, gradient

    def limit(side: int) -> float:
        """Newton's method on the root of the deviance, kept between values known to be inside and outside."""
        edge = 1 - _EDGE if side > 0 else _EDGE
        inside, outside, theta = best, np.nan, fit.theta
        chance = best + side * z * scale * np.sqrt(covariance[position, position])
        for _ in range(_STEPS):
            end = edge if np.isnan(outside) else outside
            if not side * inside < side * chance < side * end:
                chance = edge if np.isnan(outside) else (inside + outside) / 2
            start = theta + np.clip(follow * (chance - expit(theta[position])) / scale, -1, 1)
            start[2 * likelihood.terms :] = np.clip(start[2 * likelihood.terms :], -_FREED, _FREED)
            start[position] = logit(chance)
            theta, height, _ = climb(held, start, others, _CLOSE)
            root = np.sqrt(2 * max(fit.log_likelihood - height, 1e-12))
            if abs(root - z) < _CLOSE or abs(outside - inside) < _EDGE:
                return chance
            if root < z and chance == edge:
                return round(edge)
            inside, outside = (chance, outside) if root < z else (inside, chance)
            slope = -likelihood.value_and_gradient(theta)[1][position] / (chance * (1 - chance) * root)
            chance = chance + (z - root) / slope if side * slope > 0 else np.nan
        return np.nan

    return limit(-1), limit(1)
