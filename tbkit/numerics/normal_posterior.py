"""The posterior of one arm's multivariate normal model, or of its latent (probit) form.

The model is written as a regression of each visit on the covariates and the visits before it. That is an
unstructured mean and covariance, and a patient's visits after their last result drop out of the likelihood,
so they do not slow the chain. In the latent form a result is the sign of a value whose regression has a
residual variance of 1.

The latent chain magnifies rounding error, so sums in another order give other draws from the same posterior. To
reproduce released results, keep the arithmetic as it is.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tbkit.core.progress import progress
from tbkit.numerics.normal_draws import Joint, draw_tail, gibbs_sweep, tail_of

CHAINS = 4
INTERCEPT_SD = 3.0  # the latent model's priors; a covariate is in standard deviations
COVARIATE_SD = 1.0
PREVIOUS_SD = 1.0  # for the visit before; for one `lag` visits back it is this over `lag`
RIDGE = 0.25  # the normal model's prior on each slope: the information in one patient's 0 or 1
_RELAX = -0.9
_WATCHED = 150  # at most so many patients, evenly spread, give the levels by which the chains are judged
_WARM_UP = 10  # iterations without over-relaxation, which would swing a poor start about


@dataclass(frozen=True)
class Posterior:
    """Draws for one arm. A latent model's are scaled so that each visit has variance 1.

    Attributes:
        coefficients: (draws, visits, terms) of the mean.
        root: (draws, visits, visits), the covariance's lower Cholesky factor.
        values: (draws, visits, patients), the completed or latent values that go with each draw.
        levels: (iterations, chains, visits), the mean result, or the chance of a positive.
        correlations: (iterations, chains, visits - 1), of each visit with the one before.
    """

    coefficients: np.ndarray
    root: np.ndarray
    values: np.ndarray
    levels: np.ndarray
    correlations: np.ndarray

    def joint(self, design: np.ndarray, draws: slice = slice(None)) -> Joint:
        """The distribution in this arm of patients with `design` (terms, patients)."""
        return Joint(self.coefficients[draws] @ design, self.root[draws])


class _Sampler:
    """All chains of one arm. Patients come in order of their last result, the latest first."""

    def __init__(
        self,
        results: np.ndarray,
        design: np.ndarray,
        first: np.ndarray,
        latent: bool,
        ridge: float,
        random: np.random.Generator,
    ) -> None:
        self.latent, self.random, self.design = latent, random, design
        self.terms, visits = len(design), len(results)
        self.held = ~np.isnan(results)
        self.tail = tail_of(self.held)
        self.reach = (~self.tail).sum(axis=1)
        self.predictors = [
            np.r_[: self.terms, self.terms + start : self.terms + visit] for visit, start in enumerate(first)
        ]
        seen, known = self.held.sum(axis=1), np.nan_to_num(results)
        self.seen = seen
        mean = known.sum(axis=1, keepdims=True) / np.maximum(seen, 1)[:, None]
        self.prior_square = (((known - mean) * self.held) ** 2).sum(axis=1) / (seen + 1) + ridge / (seen + 1)
        self.prior = np.full((visits, self.terms + visits), ridge)
        self.prior[:, 0] = 1e-4
        start = np.where(self.held, known, mean)
        if latent:
            lag = np.arange(visits)[:, None] - np.arange(visits)
            self.prior[:, self.terms :] = (np.maximum(lag, 1) / PREVIOUS_SD) ** 2
            self.prior[:, : self.terms] = COVARIATE_SD**-2
            self.prior[:, 0] = INTERCEPT_SD**-2
            # Each chain starts with another share of its variance lasting over visits: from little to much.
            lasting = np.linspace(0.2, 2, CHAINS)[:, None, None] * random.random((CHAINS, 1, len(results.T)))
            size = np.abs(random.standard_normal((CHAINS, *results.shape))) + lasting
            start = np.where(start > 0.5, size, -size)
        self.table = np.empty((CHAINS, self.terms + visits, len(results.T)))
        self.table[:, : self.terms], self.table[:, self.terms :] = design, start
        self.values = self.table[:, self.terms :]
        self.slopes = np.zeros((CHAINS, visits, self.terms + visits))
        self.residual_sd = np.ones((CHAINS, visits))
        self._ridges = [
            np.diag(own[columns]) for own, columns in zip(self.prior, self.predictors, strict=True)
        ]

    def step(self, relax: float) -> tuple[np.ndarray, np.ndarray]:
        """Draw the regressions, then the unseen values. Returns the mean's coefficients and the root."""
        squares, counted = np.zeros((CHAINS, *[self.table.shape[1]] * 2)), 0
        for visit in reversed(range(len(self.reach))):
            end = self.terms + visit + 1
            joining = self.table[:, :end, counted : self.reach[visit]]
            squares, counted = squares[:, :end, :end] + joining @ joining.swapaxes(1, 2), self.reach[visit]
            self._regress(visit, squares, relax)
        spread = np.linalg.inv(np.eye(len(self.reach)) - self.slopes[:, :, self.terms :])
        coefficients = spread @ self.slopes[:, :, : self.terms]
        joint = Joint(coefficients @ self.design, np.tril(spread) * self.residual_sd[:, None])
        left = slice(self.reach[-1], None)
        noise = self.random.standard_normal(self.values[:, :, left].shape)
        self.values[:, :, left] = draw_tail(
            self.values[:, :, left], self.tail[:, left], joint.of(left), noise
        )
        gibbs_sweep(self.values, self.held, self.reach, joint, self.random, latent=self.latent, relax=relax)
        return coefficients, joint.root

    def _regress(self, visit: int, squares: np.ndarray, relax: float) -> None:
        columns, size = self.predictors[visit], len(self.predictors[visit])
        information = squares[:, columns[:, None], columns] + self._ridges[visit]
        cross, total = squares[:, columns, -1:], squares[:, -1, -1]
        noise = np.linalg.cholesky(information) @ self.random.standard_normal((CHAINS, size, 1))
        if not self.latent:
            mode, error = np.linalg.solve(information, np.concatenate([cross, noise], axis=2)).transpose(
                2, 0, 1
            )
            residual = total - (mode * cross[:, :, 0]).sum(axis=1) + self.prior_square[visit]
            # Each slope costs a degree of freedom, as under a flat prior, but the seen results always leave two.
            freedom = self.reach[visit] - min(size, self.seen[visit] - 1) + 1
            self.residual_sd[:, visit] = np.sqrt(residual / self.random.chisquare(freedom, CHAINS))
            self.slopes[:, visit, columns] = mode + self.residual_sd[:, visit, None] * error
            return
        beta = np.linalg.solve(information, (1 - relax) * cross + np.sqrt(1 - relax**2) * noise)
        beta += relax * self.slopes[:, visit, columns, None]
        self.slopes[:, visit, columns] = beta[:, :, 0]
        self._stretch(visit, total + (beta * (information @ beta - 2 * cross)).sum(axis=(1, 2)))

    def _stretch(self, visit: int, residual: np.ndarray) -> None:
        """Rescale a visit's latent values with the slopes that lead to and from it (Liu and Sabatti 2000).

        No sign changes. The factor is proposed from the visit's own regression, and accepted by the priors of
        the later regressions, whose fit it leaves as it was.
        """
        column = self.terms + visit
        later = self.slopes[:, visit + 1 :, column]
        freedom = self.reach[visit] + len(self.predictors[visit]) - np.count_nonzero(later[0])
        if freedom < 1 or not self.reach[visit]:
            return
        square = self.random.chisquare(freedom, CHAINS) / residual
        cost = 0.5 * (later**2 @ self.prior[visit + 1 :, column]) * (1 / square - 1)
        factor = np.sqrt(np.where(self.random.standard_exponential(CHAINS) > cost, square, 1))[:, None]
        self.values[:, visit] *= factor
        self.slopes[:, visit] *= factor
        later /= factor


def draw_posterior(
    results: np.ndarray,
    design: np.ndarray,
    random: np.random.Generator,
    *,
    latent: bool,
    draws: int,
    burn_in: int,
    thin: int,
    first: np.ndarray | None = None,
    ridge: float = RIDGE,
    label: str = "Sampling",
) -> Posterior:
    """Sample by data augmentation, keeping every `thin`th iteration of each chain after `burn_in`.

    `results` is (visits, patients) with NaN for unseen. They are 0 and 1, or for the normal model any numbers:
    then `ridge` must suit their scale, and near 0 it gives the flat prior of Carpenter et al. (2013). `design`
    is (terms, patients), a row of ones and then centred covariates. `first` gives for each visit the earliest
    visit that predicts it: by default, the first of all.
    """
    order = np.argsort(tail_of(~np.isnan(results)).sum(axis=0), kind="stable")
    first = np.zeros(len(results), int) if first is None else first
    sampler = _Sampler(results[:, order], design[:, order], first, latent, ridge, random)
    kept, levels, correlations, restore = [], [], [], np.argsort(order)
    watched = design[:, :: -(-design.shape[1] // _WATCHED)]
    for iteration in progress(range(1, burn_in + thin * -(-draws // CHAINS) + 1), label):
        coefficients, root = sampler.step(_RELAX if latent and iteration > _WARM_UP else 0.0)
        sd = np.linalg.norm(root, axis=2, keepdims=True)
        correlations.append((root[:, 1:] * root[:, :-1] / (sd[:, 1:] * sd[:, :-1])).sum(axis=2))
        level = coefficients @ watched
        levels.append((ndtr(level / sd) if latent else level).mean(axis=2))
        if iteration > burn_in and (iteration - burn_in) % thin == 0:
            scale = sd if latent else 1.0
            kept.append(
                (coefficients / scale, root / scale, (sampler.values / scale)[:, :, restore].astype("f4"))
            )
    coefficients, root, values = (np.concatenate(part)[:draws] for part in zip(*kept, strict=True))
    return Posterior(coefficients, root, values, np.array(levels), np.array(correlations))
