"""Where, on a two-way grid of confidence intervals, the conclusion first changes."""

from collections.abc import Callable

import numpy as np

Point = tuple[float, float]
UNKNOWN = 9  # the side of an interval that could not be computed


def side(lower: np.ndarray, upper: np.ndarray, bound: float, one_sided: bool) -> np.ndarray:
    """-1 where an interval is below `bound`, 1 where it is above (unless `one_sided`), otherwise 0."""
    sides = np.where(upper < bound, -1, np.where((lower > bound) & (not one_sided), 1, 0))
    return np.where(np.isnan(lower) | np.isnan(upper), UNKNOWN, sides)


def interpolate(
    values: np.ndarray, x: np.ndarray, y: np.ndarray, at_x: np.ndarray, at_y: np.ndarray
) -> np.ndarray:
    """Bilinear interpolation from (len(x), len(y)) to (len(at_x), len(at_y)). NaN spreads to its own cells."""
    along_x = np.array([np.interp(at_x, x, column) for column in values.T])
    return np.array([np.interp(at_y, y, row) for row in along_x.T])


def nearest_change(x: np.ndarray, y: np.ndarray, sides: np.ndarray, start: int) -> Point | None:
    """The point of the grid nearest to (0, 0) whose side is known and is not `start`."""
    changed = (sides != start) & (sides != UNKNOWN)
    if not changed.any():
        return None
    row, column = np.unravel_index(np.where(changed, np.hypot(x[:, None], y), np.inf).argmin(), sides.shape)
    return float(x[row]), float(y[column])


def bisect(point: Point, changed: Callable[[Point], bool]) -> Point:
    """From a point that has changed, the first such point on the line to it from (0, 0), to 2 decimals."""
    inner, outer, found = 0.0, 1.0, point
    while (outer - inner) * np.hypot(*point) > 0.01:
        middle = (inner + outer) / 2
        candidate = rounded((middle * point[0], middle * point[1]))
        if changed(candidate):
            outer, found = middle, candidate
        else:
            inner = middle
    return found


def rounded(point: Point) -> Point:
    """To 2 decimals, with no negative zero."""
    return round(point[0], 2) + 0.0, round(point[1], 2) + 0.0
