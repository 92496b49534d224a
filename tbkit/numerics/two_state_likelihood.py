"""The likelihood of a hidden two-state chain whose intensities are log-linear, and its exact gradient."""

from copy import copy

import numpy as np
from scipy.special import expit

from tbkit.numerics import two_state

_LOGIT_LIMIT = 40.0


class Likelihood:
    """Records of results, and the model for them.

    The parameters are the coefficients for leaving state 0, those for leaving state 1, the log odds of
    starting in state 1, and then logit(2p - 1) for the specificity and the sensitivity, unless fixed. So both
    stay above one half, and the states cannot swap.

    The design is made orthonormal and time is measured in mean intervals. The parameters therefore do not
    depend on the unit of time or the scale of a covariate; `to_terms` turns coefficients back.

    Args:
        results: (patients, visits): 1, 0, or negative where unknown.
        design: (groups, intervals, terms) of full rank, with a constant among its combinations.
        group: (patients,) positions in `design`. Every group has a patient.
        widths: (intervals,) their lengths.
        accuracy: the specificity and the sensitivity, each None if it is to be estimated.
    """

    def __init__(
        self,
        results: np.ndarray,
        design: np.ndarray,
        group: np.ndarray,
        widths: np.ndarray,
        accuracy: tuple[float | None, float | None],
    ) -> None:
        self.group, self.accuracy = group, accuracy
        self.free = [state for state in (0, 1) if accuracy[state] is None]
        self.time_scale = float(widths.mean())
        self.log_widths = np.log(widths / self.time_scale)
        self._take(design)

        # Patients with the same group and record are computed once.
        rows = np.column_stack([group, np.where(results < 0, 2, results)]).astype(">u4", order="C")
        _, first, counts = np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True, return_counts=True)
        self.counts = counts.astype(float)
        self.record_group = group[first]
        self.records = np.ascontiguousarray(rows[first, 1:].T, np.intp)  # (visits, records); 2 is unknown
        self._group_starts = np.flatnonzero(np.diff(self.record_group, prepend=-1))
        self._group_sizes = np.bincount(self.record_group)
        # (2, visits, records): the patients behind each negative result, and behind each positive one.
        self._seen = np.stack([self.records == 0, self.records == 1]) * self.counts
        # Work space. Allocating it afresh at each call would take longer than the arithmetic.
        self._filtered, self._scaled = np.empty((2, len(self.records), 2, len(self.counts)))
        self._chances = np.empty(self.records.shape)

    def _take(self, design: np.ndarray) -> None:
        self.terms = design.shape[-1]
        self.size = 2 * self.terms + 1 + len(self.free)
        share = np.bincount(self.group) / (len(self.group) * len(self.log_widths))
        root = np.linalg.qr((design * np.sqrt(share)[:, None, None]).reshape(-1, self.terms), mode="r")
        self.to_terms = np.linalg.inv(root * np.sign(np.diag(root))[:, None])
        self.design = (design @ self.to_terms).transpose(1, 2, 0).copy()  # (intervals, terms, groups)
        self.constant = (self.design @ share).sum(axis=0)  # the coefficients that give 1 everywhere

    def under(self, design: np.ndarray) -> "Likelihood":
        """The same records and groups, with another design. The two share their work space."""
        other = copy(self)
        other._take(design)
        return other

    def log_hazards(self, theta: np.ndarray) -> np.ndarray:
        """(intervals, 2, groups): the log of intensity x time for leaving each state."""
        return theta[: 2 * self.terms].reshape(2, -1) @ self.design + self.log_widths[:, None, None]

    def _logits(self, theta: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(theta[2 * self.terms :], -_LOGIT_LIMIT), _LOGIT_LIMIT)

    def emission(self, theta: np.ndarray) -> np.ndarray:
        """2 x 2: the chance of each result (columns) in each state (rows)."""
        wrong = np.array([0.0 if value is None else 1 - value for value in self.accuracy])
        wrong[self.free] = expit(-self._logits(theta)[1:]) / 2
        return np.array([[1 - wrong[0], wrong[0]], [wrong[1], 1 - wrong[1]]])

    def _initial(self, theta: np.ndarray) -> np.ndarray:
        return expit(self._logits(theta)[0] * np.array([[-1.0], [1.0]]))

    def chain(self, theta: np.ndarray, results: np.ndarray) -> two_state.Chain:
        """The chain of every patient, with these (patients, visits) results."""
        return two_state.Chain(
            self._initial(theta),
            two_state.transition_matrices(self.log_hazards(theta)).take(self.group, axis=-1),
            two_state.evidence(results.T, self.emission(theta)),
        )

    def _forward(self, theta: np.ndarray, moves: np.ndarray) -> float:
        """The log-likelihood, by `two_state.forward` on the distinct records, a visit at a time.

        It leaves each state's chance given the results so far in `_filtered`, and in `_scaled` the evidence
        over the result's chance.
        """
        table, predicted = np.ones((2, 3)), self._initial(theta)
        table[:, :2] = self.emission(theta)
        for visit, results in enumerate(self.records):
            filtered, scaled, chance = self._filtered[visit], self._scaled[visit], self._chances[visit]
            table.take(results, axis=1, out=scaled, mode="clip")
            np.multiply(predicted, scaled, out=filtered)
            np.add(filtered[0], filtered[1], out=chance)
            scaled /= chance
            filtered /= chance
            if visit < len(moves):
                move = moves[visit].repeat(self._group_sizes, axis=-1)
                predicted = filtered[0] * move[0] + filtered[1] * move[1]
        return float(np.log(self._chances, out=self._chances).sum(axis=0) @ self.counts)

    def value(self, theta: np.ndarray) -> float:
        """The log-likelihood."""
        return self._forward(theta, two_state.transition_matrices(self.log_hazards(theta)))

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood and its gradient, from one pass forwards and one backwards."""
        log_hazards = self.log_hazards(theta)
        moves = two_state.transition_matrices(log_hazards)
        value, smoothed = self._forward(theta, moves), self._filtered  # turned into these on the way back
        by_leaving, ahead = np.empty_like(log_hazards), self._scaled[-1]
        for visit in range(len(moves) - 1, -1, -1):
            # The slope of the log-likelihood in the next visit's chance of state 1, that of 0 falling alike.
            pull = (ahead[1] - ahead[0]) * self.counts
            by_leaving[visit] = np.add.reduceat(smoothed[visit] * pull, self._group_starts, axis=-1)
            move = moves[visit].repeat(self._group_sizes, axis=-1)
            later = move[:, 0] * ahead[0] + move[:, 1] * ahead[1]
            smoothed[visit] *= later
            ahead = self._scaled[visit] * later
        by_leaving[:, 1] *= -1
        by_hazard = two_state.hazard_gradient(log_hazards, by_leaving)
        by_coefficient = (by_hazard @ self.design.swapaxes(1, 2)).sum(axis=0)

        by_chance, emission = [(ahead[1] - ahead[0]) @ self.counts], self.emission(theta)
        for state in self.free:
            slopes = np.einsum("rvp,vp->r", self._seen, smoothed[:, state]) / emission[state]
            by_chance.append((slopes[state] - slopes[1 - state]) / 2)
        logits = self._logits(theta)
        return value, np.append(by_coefficient, np.array(by_chance) * expit(logits) * expit(-logits))

    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """Among results seen at both ends of an interval, how many changed and how many there are.

        Both are (intervals, 2, groups), by the first of the two results.
        """
        first, second = self.records[:-1, None], self.records[1:, None]
        pairs = ((first == np.arange(2)[:, None]) & (second < 2)) * self.counts
        changed, seen = np.add.reduceat([pairs * (first != second), pairs], self._group_starts, -1)
        return changed, seen
