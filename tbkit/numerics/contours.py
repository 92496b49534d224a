"""Contour lines of a function known on a grid."""

import numpy as np

_CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))  # of a cell, going round it


def round_levels(values: np.ndarray, most: int = 8) -> np.ndarray:
    """At most so many round numbers strictly between the least and the greatest finite value.

    >>> round_levels(np.array([0.83, 2.1])).tolist()
    [1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
    """
    finite = values[np.isfinite(values)]
    if not finite.size or np.ptp(finite) < 1e-6:
        return np.empty(0)
    low, high = finite.min(), finite.max()
    steps = 10 ** np.floor(np.log10((high - low) / most)) * np.array([1, 2, 5, 10])
    step = steps[steps >= (high - low) / most][0]
    return (np.arange(np.floor(low / step) + 1, np.ceil(high / step)) * step).round(12)


def contour_segments(x: np.ndarray, y: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """(segments, 2 ends, x and y): where `values` (x, y) crosses a level, taken as linear along each cell's edges.

    A cell with a corner that is not finite has no segment.

    >>> contour_segments(np.array([0, 1]), np.array([0, 2]), np.array([[0, 0], [4, 4]]), 1).tolist()
    [[[0.25, 0.0], [0.25, 2.0]]]
    """
    heights = np.stack([values[i : len(x) - 1 + i, j : len(y) - 1 + j] for i, j in _CORNERS], axis=-1) - level
    crossed = (heights > 0) != (np.roll(heights, -1, axis=-1) > 0)
    column, row, edge = np.nonzero(crossed & np.isfinite(heights).all(axis=-1, keepdims=True))
    ends = []
    for corner in (edge, (edge + 1) % 4):
        right, up = np.array(_CORNERS)[corner].T
        ends.append((np.column_stack([x[column + right], y[row + up]]), heights[column, row, corner]))
    (start, first), (end, second) = ends
    return (start + (first / (first - second))[:, None] * (end - start)).reshape(-1, 2, 2)
