"""The odds ratio and its verdict over both arms' alpha (Scharfstein et al. 2015, Figure 3)."""

import altair as alt
import numpy as np
import pandas as pd

from tbkit.errors import InputError, choices
from tbkit.estimate.tilt_surface import NAMES, RULE, TIPPING_TABLES, as_map
from tbkit.estimate.tipping_points import INFERIOR, NO_DIFFERENCE, NOT_ESTIMABLE, SUPERIOR, surface
from tbkit.numerics.boundary import interpolate
from tbkit.numerics.contours import contour_segments, round_levels
from tbkit.results import Result
from tbkit.show import theme
from tbkit.show.numbers import capital
from tbkit.show.step_curves import diagnostic

_SIDE, _FINE = 330, 166  # the plot in pixels, and the cells across it
_HOLDS = "#c4c9cf"  # darker than any changed verdict, so that the region shows in greyscale
_CHANGED = {SUPERIOR: "#ddeffb", INFERIOR: "#fdebc4", NO_DIFFERENCE: "#f7f7f7", NOT_ESTIMABLE: "#ffffff"}
_MARKS = {
    "Benchmark": ("circle", theme.INK),
    "Nearest tipping point": ("triangle-up", theme.COLOURS[1]),
    "Chosen alphas": ("square", theme.COLOURS[2]),
    "Chosen alphas, beyond the edge": ("diamond", theme.COLOURS[2]),
}


def tilt_surface(
    result: Result,
    arm: str | None = None,
    *,
    measure: str = "odds_ratio",
    at: tuple[float, float] | None = None,
) -> alt.LayerChart:
    """Contours of one arm's odds ratio over its alpha and the reference's, shaded where the verdict holds.

    `arm` defaults to the first that is compared, and `measure` may be "weighted_odds_ratio". `at` marks a
    pair of alphas, the reference's first; by default it is the analysis's own, unless that is the benchmark.

    >>> import tbkit as tb
    >>> trial = tb.Trial.from_records({"old": ["++-", "+X-", "X++", "-++"] * 5, "new": ["+--", "X--", "X+X"] * 5})
    >>> chart = tilt_surface(tb.estimate.tilt(trial, resamples=39, grid=[-2, 2]))
    """
    table = diagnostic(result, "surface", "It needs `method: tilt`, two arms or more, and a `grid`.")
    arms = list(dict.fromkeys(table["arm"]))
    arm = arms[0] if arm is None else arm
    if arm not in arms:
        raise InputError(f"'{arm}' is not compared with the reference arm. {choices(arm, arms)}")
    if measure not in NAMES:
        raise InputError(f"The surface has no measure '{measure}'. {choices(measure, NAMES)}")
    grid = as_map(table[(table["arm"] == arm) & (table["measure"] == measure)])
    point = result.diagnostics[TIPPING_TABLES[measure]].set_index("arm").loc[arm]
    low, high = grid["delta"].min(), grid["delta"].max()

    marks = {"Benchmark": (0.0, 0.0)}
    if point["found"]:
        marks["Nearest tipping point"] = (point["reference_alpha"], point["alpha"])
    own = result.diagnostics["distances"].query("chosen").set_index("arm")["alpha"]
    chosen = np.array(own[[result.reference_arm, arm]] if at is None else at, float)
    if chosen.shape != (2,) or np.isnan(chosen).any():
        raise InputError("`at` is two alphas: the reference arm's, and the other's.")
    if at is not None or chosen.any():
        within = chosen.clip(low, high)
        marks["Chosen alphas" if (within == chosen).all() else "Chosen alphas, beyond the edge"] = tuple(
            within
        )

    scale = alt.Scale(domain=[low, high], nice=False, zero=False)
    axis = alt.Axis(grid=False, tickCount=10, format="~g")
    x, y = (
        kind(field, scale=scale, axis=axis, title=_axis_title(name))
        for kind, field, name in ((alt.X, "x:Q", result.reference_arm), (alt.Y, "y:Q", arm))
    )
    regions, fills = _regions(grid, point["verdict"])
    lines, labels = _contours(grid, list(marks.values()))
    points = pd.DataFrame([(name, *place) for name, place in marks.items()], columns=["mark", "x", "y"])
    shapes, colours = zip(*(_MARKS[name] for name in marks), strict=True)
    side = {"orient": "right", "direction": "vertical", "columns": 1}
    key = theme.legend(list(marks), **side)
    fill = alt.Fill("verdict:N", scale=theme.scale(list(fills), fills.values())).legend(
        **side, title="Verdict", symbolType="square", symbolStrokeColor=theme.GREY, symbolStrokeWidth=0.5
    )
    text = theme.chart(labels).encode(x=x, y=y, text="text:N")
    drawn = alt.layer(
        theme.chart(regions).mark_rect().encode(x=x, y=y, x2="x2:Q", y2="y2:Q", fill=fill),
        theme.chart(lines).mark_rule(strokeWidth=0.8).encode(x=x, y=y, x2="x2:Q", y2="y2:Q"),
        text.mark_text(fontSize=10, stroke="white", strokeWidth=6, strokeJoin="round"),
        text.mark_text(fontSize=10),
        theme.chart(points)
        .mark_point(size=110, stroke="white", strokeWidth=1)
        .encode(
            x=x,
            y=y,
            shape=alt.Shape("mark:N", scale=theme.scale(list(marks), shapes), legend=key),
            color=alt.Color("mark:N", scale=theme.scale(list(marks), colours), legend=key),
        ),
        theme.chart(points[:1]).mark_rect(filled=False, stroke=theme.GREY, strokeWidth=1),
    ).properties(
        width=_SIDE, height=_SIDE, title=alt.Title(f"Contours: {NAMES[measure]}", fontWeight="normal")
    )
    return theme.finish(drawn, simulated=result.simulated)


def _axis_title(arm: str) -> list[str]:
    name = theme.wrap(f"Alpha in {arm}", 60).splitlines()
    return [*name, "← missing results likelier negative   |   likelier positive →"]


def _regions(grid: pd.DataFrame, start: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Rectangles of one verdict each, from the interpolated limits, and each verdict's fill."""
    x, y, _ = surface(grid, "lower")
    edges = np.linspace(x[0], x[-1], _FINE)
    middles = (edges[1:] + edges[:-1]) / 2
    lower, upper = (
        interpolate(surface(grid, name)[2], x, y, middles, middles) for name in ("lower", "upper")
    )
    runs = []
    for column, sides in enumerate(RULE.side(lower, upper)):
        starts = np.flatnonzero(np.diff(sides, prepend=np.nan) != 0)
        for first, end in zip(starts, [*starts[1:], len(sides)], strict=True):
            verdict = RULE.verdict(lower[column, first], upper[column, first])
            right = edges[min(column + 2, _FINE - 1)]  # under the next column, so that no seam shows
            runs.append((edges[column], right, edges[first], edges[end], verdict))
    rows = pd.DataFrame(runs, columns=["x", "x2", "y", "y2", "verdict"])
    others = sorted(set(rows["verdict"]) - {start})
    names = {start: f"{capital(start)},\nas at the benchmark"} | {name: capital(name) for name in others}
    fills = [_CHANGED[start] if start == NOT_ESTIMABLE else _HOLDS, *(_CHANGED[name] for name in others)]
    return rows.assign(verdict=rows["verdict"].map(names)), dict(zip(names.values(), fills, strict=True))


def _contours(grid: pd.DataFrame, taken: list[tuple[float, float]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The contours' segments, and a label for each level as far from the edges and other marks as it can be."""
    x, y, values = surface(grid, "estimate")
    lines, labels, taken = [], [], list(taken)
    for level in round_levels(values, most=12):
        segments = contour_segments(x, y, values, level)
        if not len(segments):
            continue
        lines += segments.reshape(-1, 4).tolist()
        middles = segments.mean(axis=1)
        from_marks = np.linalg.norm(middles[:, None] - np.array(taken), axis=-1).min(axis=1)
        from_edges = np.minimum(middles - x[0], x[-1] - middles).min(axis=1)
        room = np.minimum(from_marks, 2.5 * from_edges)
        if room.max() > 0.05 * (x[-1] - x[0]):
            taken.append(tuple(middles[room.argmax()]))
            labels.append((*taken[-1], f"{level:g}"))
    return pd.DataFrame(lines, columns=["x", "y", "x2", "y2"]), pd.DataFrame(
        labels, columns=["x", "y", "text"]
    )
