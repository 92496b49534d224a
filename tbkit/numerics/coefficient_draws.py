"""One posterior draw of each of many logistic models' coefficients, for every imputation."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from tbkit.numerics.posterior import Data, LogisticPosterior, starting_numbers

_FEW = 64  # rows, up to which a model costs little but the calls, and waits for others like it
Memory = dict[object, np.ndarray]


class Model(NamedTuple):
    """`prior` is as for `LogisticPosterior`."""

    data: Data
    prior: np.ndarray


def counted(table: np.ndarray, rows: np.ndarray, successes: np.ndarray, trials: np.ndarray) -> Data:
    """The patients' data, with equal rows counted together where that leaves few.

    `rows`, (imputations, patients), gives each patient's predictors as a column of `table`, (terms, any number).
    `successes` and `trials` broadcast to it.
    """
    count, patients = rows.shape
    held = np.flatnonzero(np.bincount(rows.ravel()))
    weights = np.random.default_rng(0).random((len(table), 1))  # rows with one weighted sum are one row
    _, first, place = np.unique(
        (table[:, held] * weights).sum(axis=0), return_index=True, return_inverse=True
    )
    successes, trials = (np.broadcast_to(item, rows.shape) for item in (successes, trials))
    if len(first) < 2 * patients:
        cell = np.zeros(table.shape[1], np.intp)
        cell[held] = place
        cell = cell.take(rows) + len(first) * np.arange(count)[:, None]
        successes, trials = (
            np.bincount(cell.ravel(), item.ravel(), count * len(first)).reshape(count, -1)
            for item in (successes, trials)
        )
        design = table.take(held[first], axis=1)[None]
    else:
        design = table.take(rows, axis=1).swapaxes(0, 1)
    return Data(design, (2 * successes - trials).astype(np.float32), trials.astype(np.float32))


def draw_coefficients(
    models: Iterable[Model], generators: Sequence[np.random.Generator], memory: Memory | None = None
) -> list[np.ndarray]:
    """(imputations, terms) for each model. They take their random numbers in turn.

    A `memory` keeps the draws, for a later model whose data, prior and random numbers are all the same.
    """
    drawn: dict[int, np.ndarray] = {}
    waiting = defaultdict(list)
    for position, (data, prior) in enumerate(models):
        numbers = starting_numbers(generators, prior.shape[1])
        if len(data.design) == 1 and data.trials.shape[1] <= _FEW:
            waiting[prior[1].tobytes()].append((position, data, prior, numbers))
        else:
            drawn[position] = _draw(data, prior, *numbers, memory)
    for alike in waiting.values():
        positions, each, priors, numbers_of_each = zip(*alike, strict=True)
        design, balance, trials = (
            _padded([getattr(data, part) for data in each]) for part in ("design", "balance", "trials")
        )
        normals, uniforms = map(np.array, zip(*numbers_of_each, strict=True))
        stacked = _draw(Data(design, balance, trials), np.array(priors), normals, uniforms, memory)
        drawn |= zip(positions, stacked, strict=True)
    return [drawn[position] for position in range(len(drawn))]


def _padded(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One stack, in which the rows that a model lacks have no patient."""
    stack = np.zeros((len(parts), *parts[0].shape[:-1], max(part.shape[-1] for part in parts)), np.float32)
    for place, part in zip(stack, parts, strict=True):
        place[..., : part.shape[-1]] = part
    return stack


def _draw(
    data: Data, prior: np.ndarray, normals: np.ndarray, uniforms: np.ndarray, memory: Memory | None
) -> np.ndarray:
    if memory is not None:
        parts = data.design, data.balance, data.trials, prior, normals, uniforms
        key = tuple((part.shape, sha256(part.tobytes()).digest()) for part in parts)
        if key not in memory:
            memory[key] = _draw(data, prior, normals, uniforms, None)
        return memory[key]
    posterior = LogisticPosterior(data, prior=prior)
    posterior.start(data, normals, uniforms)
    assert posterior.beta is not None
    return posterior.beta
