"""The times of sustained conversion that a record with gaps allows, and distributions over them.

Times are positions among K visits, and position K stands for no conversion. The source is
Scharfstein et al. (2015), sections 3.1 to 3.5.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class CoarseningSets:
    """Each patient's possible times of conversion.

    Attributes:
        gaps: (patients, visits), the missing results that no positive follows. Only these matter.
        earliest: (patients,), the time if every gap is negative.
        after: (patients, visits), the time if this visit holds the last positive.
    """

    gaps: np.ndarray
    earliest: np.ndarray
    after: np.ndarray

    def __getitem__(self, patients: np.ndarray) -> "CoarseningSets":
        return CoarseningSets(self.gaps[patients], self.earliest[patients], self.after[patients])

    @property
    def members(self) -> np.ndarray:
        """(patients, visits + 1): true at each possible time."""
        count, visits = self.gaps.shape
        members = np.zeros((count, visits + 1), bool)
        members[np.arange(count), self.earliest] = True
        members[np.nonzero(self.gaps)[0], self.after[self.gaps]] = True
        return members


def tilted_distribution(
    sets: CoarseningSets, log_odds: np.ndarray, alphas: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The weighted sum of the patients' distributions of the time: (alphas, fits, visits + 1).

    `log_odds` (fits, gaps) is the benchmark for a positive at each gap, given that all later results are
    negative, in the order of `np.nonzero(sets.gaps)`. `weights` is (fits, patients). Going back from the
    last visit, each gap takes its share of the chance that the later ones have left.
    """
    times = np.eye(sets.gaps.shape[1] + 1)
    coarsened = sets.gaps.sum(axis=1) > 0
    known = weights[:, ~coarsened] @ times[sets.earliest[~coarsened]]
    sets, weights = sets[coarsened], weights[:, coarsened].T
    against = np.exp(-np.clip(log_odds.T, -300, 300))  # never 0 or infinite, so any alpha can outweigh it
    patient, visit = np.nonzero(sets.gaps)
    steps = [
        (patient[here], against[here], times[sets.after[patient[here], at]].T)
        for at in np.unique(visit)[::-1]
        for here in [visit == at]
    ]
    first = times[sets.earliest].T
    total = np.empty((len(alphas), *known.shape))
    for index, alpha in enumerate(alphas):
        left, placed = weights.copy(), known.T.copy()
        for who, benchmark, destination in steps:
            with np.errstate(over="ignore"):
                taken = left[who] / (1 + benchmark * np.exp(-alpha))
            left[who] -= taken
            placed += destination @ taken
        total[index] = (placed + first @ left).T
    return total


def self_consistent(
    members: np.ndarray, counts: np.ndarray, tolerance: float = 1e-7, iterations: int = 20_000
) -> tuple[np.ndarray, np.ndarray]:
    """The nonparametric maximum likelihood distribution (fits, times), and whether each fit converged.

    `members` is (sets, times) and `counts` (fits, sets). This is the EM algorithm of Turnbull (1976) from
    a uniform start. It stops once no time's gradient exceeds 1 by `tolerance`, which bounds how far the
    mean log likelihood is from its maximum. A fit with no patients gives zeros.
    """
    members = members.astype(float)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    found = np.full((len(counts), members.shape[1]), 1 / members.shape[1])
    active, chances = np.arange(len(counts)), found.copy()
    for _ in range(iterations // 10):
        for _ in range(10):
            gradient = (shares / np.maximum(chances @ members.T, 1e-100)) @ members
            chances *= gradient
        chances[chances < 1e-100] = 0  # subnormal numbers are slow
        found[active] = chances
        going = gradient.max(axis=1) > 1 + tolerance
        active, chances, shares = active[going], chances[going], shares[going]
        if not len(active):
            break
    return found, ~np.isin(np.arange(len(counts)), active)


def is_unique(members: np.ndarray, chances: np.ndarray) -> bool:
    """Whether the sets tell apart all the times to which a maximum gives a chance."""
    used = members[:, chances > 1e-4]
    return bool(np.linalg.matrix_rank(np.vstack([used, np.ones(used.shape[1])])) == used.shape[1])
