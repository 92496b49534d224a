"""Estimates and their intervals, one to a line: the drawing behind every forest plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from tbkit.show import theme
from tbkit.show.numbers import estimate_text, measure_of

_LETTER = 5.6  # the mean width of a character, in pixels
_LINE = 13  # the height of a line of text
_WRAP = {False: 34, True: 42}  # the letters in a line of a label, by whether the plot is compact
_GAP = 16  # between the columns of contrasts
_LEAST_PLOT = 130  # a narrower axis cannot show on which side of the margin a limit falls
_MOST_ABREAST = 5
_DEFAULTS = {"group": "", "strong": False, "text": "", "estimate": np.nan, "lower": np.nan, "upper": np.nan}


@dataclass(frozen=True)
class _Layout:
    """What the columns of one panel share."""

    lines: pd.DataFrame  # y, shown, bold, heading
    height: float
    label_width: float
    plot_width: float
    text_width: float
    domain: tuple[float, float]


def panel(
    rows: pd.DataFrame,
    measure: str,
    *,
    title: str,
    reference_arm: str | None = None,
    margin: float | None = None,
    compact: bool = False,
    label_width: float | None = None,
) -> alt.VConcatChart:
    """A forest plot of one measure, still to be passed to `theme.finish`.

    `rows` has the columns label, arm, estimate, lower and upper, on the scale of the results table. Each
    label is a line and each arm a column. Optional columns: `group` (a heading above its lines), `strong`
    (bold, with a diamond) and `text` (printed in place of an absent estimate, such as "failed").
    Arms stand side by side if there is room. `compact` makes room by leaving out the printed numbers.
    """
    rows = rows.assign(**{name: rows.get(name, blank) for name, blank in _DEFAULTS.items()})
    rows = rows.fillna({"group": "", "text": ""}).astype(dict.fromkeys(("estimate", "lower", "upper"), float))
    printed = [estimate_text({**row, "measure": measure}, margin) for row in rows.to_dict("records")]
    margin = {"risk_difference": margin, "efficacy_difference": margin and -margin}.get(measure)
    rows["numbers"] = printed
    arms = list(dict.fromkeys(rows["arm"]))
    lines, height = _lines(rows, compact)
    labels = label_width or labels_width(rows["label"], compact)
    text = max(*map(len, printed), *rows["text"].str.len(), 12) * _LETTER * 0.92 + 10

    def column_width(across: int) -> float:
        return (theme.PAGE_WIDTH - 16 - labels - _GAP * (across - 1)) / across

    roomy = column_width(len(arms)) - text >= _LEAST_PLOT
    across = min(len(arms), _MOST_ABREAST) if compact or roomy else 1
    text = 0 if compact and not roomy else text
    plot = max(column_width(across) - text, 40)
    layout = _Layout(lines, height, labels, plot, text, _domain(rows, measure, margin))
    against = "" if reference_arm is None or measure_of(measure).null is None else f" vs {reference_arm}"
    if across > 2 and against:  # narrow columns have no room to repeat it
        title, against = f"Against {reference_arm}. {title}", ""
    shown = rows[["lower", "estimate", "upper"]].to_numpy() * measure_of(measure).factor
    cut = (shown < layout.domain[0]).any() or (shown > layout.domain[1]).any()
    bands = []
    for start in range(0, len(arms), across):
        headings = [
            theme.wrap(f"{arm}{against}" if arm else "", int((plot + text) / _LETTER / 1.1))
            for arm in arms[start : start + across]
        ]
        columns = [
            _column(rows[rows["arm"] == arm], layout, measure, margin, heading, first=not place)
            for place, (arm, heading) in enumerate(zip(arms[start:], headings, strict=False))
        ]
        bands.append(theme.joined("hconcat", columns, spacing=_GAP))
    below = alt.Title(
        theme.wrap(title + ". An arrow marks what runs off the axis" * bool(cut), 105),
        orient="bottom",
        anchor="middle",
        fontWeight="normal",
        offset=3,
        frame="bounds",
    )
    return theme.joined("vconcat", bands, spacing=12, title=below)


def labels_width(labels: Sequence[str] | pd.Series, compact: bool = False) -> float:
    """The room that these labels need. Give several panels the same, and their plots line up."""
    longest = max(len(line) for label in labels for line in theme.wrap(label, _WRAP[compact]).split("\n"))
    return longest * _LETTER + 16


def _lines(rows: pd.DataFrame, compact: bool) -> tuple[pd.DataFrame, float]:
    """Each heading and label with the pixel of its middle, and the height of them all."""
    lines, top = [], 2.0
    for group, members in rows.groupby("group", sort=False):
        named = [(None, group, False)] if group else []
        named += [
            (label, label, same["strong"].any()) for label, same in members.groupby("label", sort=False)
        ]
        for label, text, strong in named:
            shown = theme.wrap(text, 100 if label is None else _WRAP[compact])
            height = _LINE * (shown.count("\n") + 1) + (-0.5 if compact else 5)
            top += 4 * (label is None and compact)
            lines.append((group, label, shown, top + height / 2, bool(strong), label is None))
            top += height
    frame = pd.DataFrame(lines, columns=["group", "label", "shown", "y", "bold", "heading"])
    return frame.assign(text_y=frame["y"] - frame["shown"].str.count("\n") * _LINE / 2), top + 2


def _domain(rows: pd.DataFrame, measure: str, margin: float | None) -> tuple[float, float]:
    """The ends of the axis. Extreme analyses run off it, so that they do not flatten the others."""
    kind = measure_of(measure)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = rows[["lower", "estimate", "upper"]].to_numpy()
        values = np.log(values) if kind.ratio else values
        widths = values[:, 2] - values[:, 0]
    fixed = [0.0] * (kind.null is not None) + ([] if margin is None else [margin])
    finite = np.isfinite(values)
    points = np.append(values[finite], fixed) if finite.any() or fixed else np.zeros(1)
    usable = finite.all(axis=1) & (widths > 0)
    if usable.any() and kind.null is not None:
        strong = rows["strong"].to_numpy(bool) & usable
        anchor = strong if strong.any() else usable
        near = np.abs(values - np.median(values[anchor, 1])) <= 1.6 * np.median(widths[anchor])
        core = np.append(values[near | strong[:, None]], fixed)
        if len(core) and np.ptp(points) > 1.8 * np.ptp(core):
            points = core
    pad = 0.08 * np.ptp(points) or 0.05
    ends = np.array([points.min() - pad, points.max() + pad])
    if kind.null is None:
        ends = np.clip(ends, 0, 1 if kind.percent else None)
    low, high = np.exp(ends) if kind.ratio else ends * kind.factor
    return float(low), float(high)


def _axis(layout: _Layout, ratio: bool) -> alt.Axis:
    low, high = layout.domain
    if not ratio:
        even = theme.ticks(low, high, most=max(3, min(layout.plot_width / 26, 10)))
        return alt.Axis(title=None, values=even, format=".6~g", labelFlush=False, labelOverlap="greedy")
    ticks: list[float] = []
    for steps in ((1, 1.1, 1.25, 1.5, 2, 3, 4, 5, 6, 7, 8, 9), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [float(f"{step}e{power}") for power in range(-12, 13) for step in steps]
        ticks = [tick for tick in ticks if low <= tick <= high]
        if np.all(np.diff(np.log(ticks)) / np.log(high / low) * layout.plot_width >= 22):
            break
    if len(ticks) < 3 and high / low < 2:
        ticks = theme.ticks(low, high, most=max(3, min(layout.plot_width / 40, 7)))
    return alt.Axis(title=None, values=ticks, format=".6~g", labelFlush=False, labelOverlap="greedy")


def _column(
    rows: pd.DataFrame, layout: _Layout, measure: str, margin: float | None, heading: str, first: bool
) -> alt.LayerChart:
    kind, (low, high) = measure_of(measure), layout.domain
    rows = rows.merge(layout.lines[["group", "label", "y"]], on=["group", "label"])
    values = rows[["lower", "estimate", "upper"]] * kind.factor
    rows = rows.assign(**values.clip(low, high))
    scale = alt.Scale(type="log" if kind.ratio else "linear", domain=[low, high], nice=False, zero=False)
    axis = _axis(layout, kind.ratio)
    y = alt.Y("y:Q", scale=None, axis=None)

    def at(frame: pd.DataFrame, column: str) -> alt.Chart:
        return theme.chart(frame).encode(x=alt.X(f"{column}:Q", scale=scale, axis=axis))

    def words(frame: pd.DataFrame, column: str, x: float, **style: Any) -> alt.Chart:
        beyond = x > layout.plot_width  # and so it stays, if the user changes the width
        style = {"align": "left", "lineHeight": _LINE, "dx": (x - layout.plot_width) * beyond, **style}
        marks = theme.chart(frame).mark_text(**style)
        return marks.encode(x=alt.value("width" if beyond else x), y=y, text=f"{column}:N")

    points = rows[values["estimate"].between(low, high)]
    arrows = pd.concat(
        [
            rows[values.min(axis=1) < low].assign(estimate=low, shape="triangle-left"),
            rows[values.max(axis=1) > high].assign(estimate=high, shape="triangle-right"),
        ]
    )
    marks = pd.concat([points.assign(shape=np.where(points["strong"], "diamond", "circle")), arrows])
    marks["size"] = np.where(marks["shape"] == "diamond", 95, 34)
    layers = [
        at(rows.dropna(subset=["lower", "upper"]), "lower")
        .mark_rule(strokeWidth=1.3)
        .encode(x2="upper", y=y),
        at(marks, "estimate")
        .mark_point()
        .encode(y=y, shape=alt.Shape("shape:N", scale=None), size=alt.Size("size:Q", scale=None)),
    ]
    if kind.null is not None:
        layers.insert(0, at(pd.DataFrame({"at": [kind.null]}), "at").mark_rule(color=theme.GREY))
    if margin is not None:
        line = at(
            pd.DataFrame({"at": [100 * margin], "name": f"margin {100 * margin:.6g}".replace("-", "−")}), "at"
        )
        layers.insert(0, line.mark_rule(color=theme.COLOURS[1], strokeDash=[5, 3], strokeWidth=1.4))
        layers.append(line.mark_text(baseline="bottom").encode(y=alt.value(0), text="name:N"))
    absent = rows["estimate"].isna()
    unknown = rows[absent].assign(text=rows["text"].replace("", "not estimated")[absent])
    aside = layout.plot_width + 8 if layout.text_width else 2
    if absent.any():
        layers.append(words(unknown, "text", aside, fontStyle="italic", color=theme.GREY))
    if not layout.text_width:  # an estimate that is off the axis has nothing else to show where it is
        for off, x, side in (
            (values["estimate"] < low, 7, "left"),
            (values["estimate"] > high, layout.plot_width - 7, "right"),
        ):
            point = rows["numbers"][off].str.split(" ").str[0]
            layers += [words(rows[off].assign(numbers=point), "numbers", x, align=side)] * bool(off.any())
    for bold, weight in ((True, "bold"), (False, "normal")):
        if layout.text_width:
            chosen = rows[~absent & (rows["strong"] == bold)]
            layers.append(words(chosen, "numbers", aside, fontWeight=weight))
        if first:
            lines = layout.lines[(layout.lines["bold"] == bold) & ~layout.lines["heading"]]
            indent = 8 * layout.lines["heading"].any()
            lines = lines.assign(y=lines["text_y"])
            layers.append(words(lines, "shown", indent - layout.label_width, fontWeight=weight))
    if first:
        lines = layout.lines[layout.lines["heading"]]
        layers.append(words(lines, "shown", -layout.label_width, fontStyle="italic", color=theme.GREY))
    above = -(_LINE * heading.count("\n") + (20 if margin is not None else 7))
    title = pd.DataFrame({"heading": [heading], "y": above})
    centre = (layout.plot_width + layout.text_width) / 2
    layers.append(words(title, "heading", centre, align="center", fontWeight="bold"))
    return theme.joined("layer", layers, width=layout.plot_width, height=layout.height)
