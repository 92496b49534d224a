"""Functions of time as the columns of a regression. Each gives (times, terms), without a constant."""

from collections.abc import Sequence

import numpy as np


def steps(times: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """A step at each knot. A time on a knot, but for rounding error, belongs to the piece that starts there."""
    return (times[:, None] >= np.array(knots) - 1e-9 * np.ptp(times)).astype(float)


def linear_spline(times: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """A line whose slope changes at each knot."""
    return np.column_stack([times, np.maximum(times[:, None] - np.array(knots), 0)])


def restricted_cubic_spline(times: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """Cubic between three or more knots, and linear outside them (Rehal 2018, equation 5.33)."""
    at = np.array(knots)
    cubes = np.maximum(times[:, None] - at, 0) ** 3
    tails = (cubes[:, -1:] * (at[-2] - at[:-2]) - cubes[:, -2:-1] * (at[-1] - at[:-2])) / (at[-1] - at[-2])
    return np.column_stack([times, (cubes[:, :-2] + tails) / (at[-1] - at[0]) ** 2])


def fractional_polynomial(times: np.ndarray, powers: Sequence[float]) -> np.ndarray:
    """Powers of positive times. The power 0 is the log, and a repeated power is multiplied by the log."""
    columns: list[np.ndarray] = []
    ordered = sorted(powers)
    for position, power in enumerate(ordered):
        if position and power == ordered[position - 1]:
            columns.append(columns[-1] * np.log(times))
        else:
            columns.append(times**power if power else np.log(times))
    return np.column_stack(columns)
