"""A hidden chain of two states, 0 (negative) and 1 (positive): likelihood, smoothing, sampling and decoding.

Time is the first axis of every array. The other axes, such as patients, broadcast against each other.
"""

from dataclasses import dataclass

import numpy as np

_LOG_LIMIT = 60.0  # a log hazard beyond this changes no probability that matters, and could overflow


@dataclass(frozen=True)
class Chain:
    """The model and the data, as the recursions read them.

    Attributes:
        initial: (2, ...) the chance of each state at the first visit.
        moves: (intervals, 2, 2, ...) the chance of going from a state to a state.
        evidence: (visits, 2, ...) the chance of the visit's result in each state; 1 where there is none.
    """

    initial: np.ndarray
    moves: np.ndarray
    evidence: np.ndarray


def _hazards(log_hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hazards = np.exp(np.clip(log_hazards, -_LOG_LIMIT, _LOG_LIMIT))
    return hazards, hazards.sum(axis=1, keepdims=True)


def transition_matrices(log_hazards: np.ndarray) -> np.ndarray:
    """`Chain.moves` from (intervals, 2, ...): the log of intensity x time for leaving state 0 and state 1.

    With these hazards a and b, the chance of going from 0 to 1 is a / (a + b) x (1 - exp(-a - b)).
    """
    hazards, total = _hazards(log_hazards)
    share = hazards / total
    leave, stay = share * -np.expm1(-total), share[:, ::-1] + share * np.exp(-total)
    both = np.stack([stay[:, 0], leave[:, 0], leave[:, 1], stay[:, 1]], axis=1)
    return both.reshape(len(both), 2, 2, *both.shape[2:])


def hazard_gradient(log_hazards: np.ndarray, by_leaving: np.ndarray) -> np.ndarray:
    """Derivatives by the log hazards, from those by the two chances of leaving. All are (intervals, 2, ...)."""
    hazards, total = _hazards(log_hazards)
    share = hazards / total
    by_share = share * share[:, ::-1] * -np.expm1(-total) * (by_leaving - by_leaving[:, ::-1])
    return by_share + hazards * np.exp(-total) * (share * by_leaving).sum(axis=1, keepdims=True)


def evidence(results: np.ndarray, emission: np.ndarray) -> np.ndarray:
    """`Chain.evidence` from (visits, ...) results, negative where unknown, and the 2 x 2 chances [state, result]."""
    column = np.where(results < 0, 2, results)
    return np.stack([np.append(row, 1.0)[column] for row in emission], axis=1)


def forward(chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """Each state's chance given the earlier results (visits, 2, ...), and each result's (visits, ...).

    The likelihood is the product of the latter. Every step is rescaled, so no record is too long.
    """
    shape = np.broadcast_shapes(chain.initial.shape[1:], chain.moves.shape[3:], chain.evidence.shape[2:])
    predicted = np.empty((len(chain.evidence), 2, *shape))
    chances = np.empty((len(chain.evidence), *shape))
    predicted[0] = chain.initial
    for visit, seen in enumerate(chain.evidence):
        joint = predicted[visit] * seen
        chances[visit] = joint[0] + joint[1]
        if visit < len(chain.moves):
            joint /= chances[visit]
            predicted[visit + 1] = joint[0] * chain.moves[visit, 0] + joint[1] * chain.moves[visit, 1]
    return predicted, chances


def backward(chain: Chain, chances: np.ndarray) -> np.ndarray:
    """(visits, 2, ...): the chance of the later results in each state, over their `chances` from `forward`."""
    later = np.ones((len(chances), 2, *chances.shape[1:]))
    for visit in range(len(chain.moves), 0, -1):
        ahead = chain.evidence[visit] * later[visit] / chances[visit]
        later[visit - 1] = chain.moves[visit - 1, :, 0] * ahead[0] + chain.moves[visit - 1, :, 1] * ahead[1]
    return later


def given_the_rest(chain: Chain) -> np.ndarray:
    """(visits, 2, ...): each state's chance given every result but that of the visit itself."""
    predicted, chances = forward(chain)
    joint = predicted * backward(chain, chances)
    return joint / joint.sum(axis=1, keepdims=True)


def smooth(chain: Chain) -> np.ndarray:
    """(visits, 2, ...): each state's chance given the whole record."""
    joint = given_the_rest(chain) * chain.evidence
    return joint / joint.sum(axis=1, keepdims=True)


def sample_paths(chain: Chain, uniform: np.ndarray) -> np.ndarray:
    """(visits, ...) states drawn jointly given the whole record: filter forwards, then sample backwards."""
    filtered = forward(chain)[0] * chain.evidence
    path = np.empty(uniform.shape, np.int8)
    for visit in range(len(path) - 1, -1, -1):
        weight = filtered[visit]
        if visit < len(chain.moves):
            weight = weight * np.where(path[visit + 1], chain.moves[visit, :, 1], chain.moves[visit, :, 0])
        path[visit] = uniform[visit] * (weight[0] + weight[1]) < weight[1]
    return path


def viterbi(chain: Chain) -> np.ndarray:
    """(visits, ...): the likeliest path of states. A tie goes to state 0."""
    with np.errstate(divide="ignore"):
        moves, seen = np.log(chain.moves), np.log(chain.evidence)
        best = np.log(chain.initial) + seen[0]
    origins = []
    for visit, move in enumerate(moves):
        from_negative, from_positive = best[0] + move[0], best[1] + move[1]
        origins.append(from_positive > from_negative)
        best = np.maximum(from_negative, from_positive) + seen[visit + 1]
    path = [best[1] > best[0]]
    for origin in reversed(origins):
        path.append(np.where(path[-1], origin[1], origin[0]))
    return np.array(path[::-1], np.int8)
