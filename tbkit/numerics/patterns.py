"""Each chain's patients, counted by their row of a table of indicators, and kept so as the table changes.

With all visits as predictors there are too many possible rows to count them all, but one chain holds only a few.
"""

import numpy as np

_COMMON = 0.4  # patients a chain, from which a row is cheaper to share
_SPARE = 1.1  # slots for rare rows, for each one that the fullest chain needs at the start
_ONE = np.float32(1)  # of the counts' own type, which `at` needs to be quick
_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2 ** 64 over the golden ratio, which spreads near codes far apart


def number_rows(columns: np.ndarray) -> np.ndarray:
    """(patients,): a number from 0 for each combination of values in `columns`, (columns, patients)."""
    pattern = np.zeros(columns.shape[1], int)
    for column in columns[(columns != columns[:, :1]).any(axis=1)]:
        if ((column == 0) | (column == 1)).all():  # which needs no sorting
            pattern = 2 * pattern + (column == 1)
            pattern = np.cumsum(np.bincount(pattern) > 0)[pattern] - 1
        else:
            ranks = np.unique(column, return_inverse=True)[1]
            pattern = np.unique(pattern * len(column) + ranks, return_inverse=True)[1]
    return pattern


def are_indicators(values: np.ndarray) -> bool:
    """Whether every known value is 0 or 1."""
    return bool((np.isnan(values) | (values == 0) | (values == 1)).all())


def can_count(table: np.ndarray) -> bool:
    """Whether the columns with a NaN are indicators, and few enough for a row to have one code."""
    changing = table[np.isnan(table).any(axis=1)]
    return are_indicators(changing) and len(changing) + table.shape[1].bit_length() < 63


class Patterns:
    """Each chain has as many slots as any other, and a slot holds one row.

    The first slots hold the common rows, the same in every chain. Each of the others holds at most one patient.

    Attributes:
        shared: (columns, slots), the common rows.
        own: (chains, columns, slots), the others.
        counts: (chains, slots), the patients in each.
        slot: (chains, patients), each patient's place in the flattened `counts`.
    """

    def __init__(self, table: np.ndarray, state: np.ndarray) -> None:
        """`table` has NaN wherever `state`, (chains, columns, patients), may change."""
        chains, changing = len(state), np.isnan(table).any(axis=1)
        self._bit = np.where(changing, 1 << np.cumsum(changing) >> 1, 0)
        codes = np.tile(number_rows(table[~changing]) << changing.sum(), (chains, 1))
        for column in np.flatnonzero(changing):
            codes += (state[:, column] == 1) * self._bit[column]

        distinct, sizes = np.unique(codes, return_counts=True)
        order = np.argsort(sizes, kind="stable")
        self._common = distinct[order[-max((sizes >= max(2, _COMMON * chains)).sum(), 1) :]]
        self._bits, first = len(self._common).bit_length() + 6, len(self._common)
        self._places = np.zeros(1 << self._bits, np.intp)
        self._places[self._hash(self._common)] = np.arange(first)  # a row that loses its place is as if rare

        place, found = self._look_up(codes)
        rank = np.cumsum(~found, axis=1)
        width = first + (int(rank.max() * _SPARE) // 8 + 1) * 8
        self.slot = np.where(found, place, first + rank - 1) + width * np.arange(chains)[:, None]
        self.counts = np.bincount(self.slot.ravel(), minlength=chains * width).reshape(chains, width)
        self.counts = self.counts.astype(np.float32)
        self._codes = np.zeros(self.counts.shape, np.int64)
        self._codes.put(self.slot, codes)
        self._codes[:, :first] = self._common

        self._shift, self._fixed = changing.sum(), np.zeros(table.shape, np.float32)
        self._fixed[:, codes[0] >> self._shift] = np.where(changing[:, None], 0, table)
        self.shared = self._rows(self._common)
        own = self._rows(self._codes[:, first:].ravel()).reshape(len(table), chains, -1)
        self.own = np.ascontiguousarray(own.swapaxes(0, 1))

    def _rows(self, codes: np.ndarray) -> np.ndarray:
        rows = self._fixed.take(codes >> self._shift, axis=1)
        rows += (codes & self._bit[:, None]) != 0
        return rows

    def _hash(self, codes: np.ndarray) -> np.ndarray:
        return (codes.view(np.uint64) * _MIX >> np.uint64(64 - self._bits)).view(np.int64)

    def _look_up(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each code's place among the common rows, and whether it has one."""
        place = self._places.take(self._hash(codes))
        return place, self._common.take(place) == codes

    def balance(self, column: int, counts: np.ndarray) -> np.ndarray:
        """`counts`, with a minus sign in the slots where the column holds 0."""
        signs, first = np.empty_like(counts), len(self._common)
        signs[:, :first], signs[:, first:] = self.shared[column] * 2 - 1, self.own[:, column] * 2 - 1
        signs *= counts
        return signs

    def flip(self, column: int, chains: np.ndarray, patients: np.ndarray) -> bool:
        """Turn over a column for these pairs, which come in order of chain. False if the slots ran out."""
        (count, _, own), first = self.own.shape, len(self._common)
        cells = chains * self.slot.shape[1] + patients
        old, counts = self.slot.take(cells), self.counts.ravel()
        codes = self._codes.take(old) ^ self._bit[column]
        new, found = self._look_up(codes)
        new += chains * (first + own)
        np.subtract.at(counts, old, _ONE)

        rare = (~found).nonzero()[0]
        chains, codes = chains.take(rare), codes.take(rare)
        free = (self.counts[:, first:] == 0).ravel().nonzero()[0]
        needed = np.bincount(chains, minlength=count)
        bounds = free.searchsorted(np.arange(0, count * own + 1, own))
        left = bounds[1:] - needed  # each chain fills the last of its free slots
        if (left < bounds[:-1]).any():
            return False
        taken = free.take((bounds[1:] - needed.cumsum()).take(chains) + np.arange(len(rare)))
        self.own[chains, :, taken - chains * own] = self._rows(codes).T
        new[rare] = taken = taken + (chains + 1) * first
        self._codes.put(taken, codes)
        self.slot.put(cells, new)
        np.add.at(counts, new, _ONE)
        return True

    def without(self, slots: np.ndarray) -> np.ndarray:
        """`counts`, less one patient for each of these entries of `slot`."""
        counts = self.counts.copy()
        np.subtract.at(counts.ravel(), slots.ravel(), _ONE)
        return counts
