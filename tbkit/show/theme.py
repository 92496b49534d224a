"""How every chart looks. Nothing here touches Altair's global settings."""

import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import cycle, islice
from math import ceil, floor
from typing import Any, Literal, TypeVar

import altair as alt
import pandas as pd

from tbkit.show.look import FONT_SIZE, GREY, HEIGHT, INK, LIGHT, PAGE_WIDTH, SIMULATED, WIDTH  # noqa: F401
from tbkit.show.numbers import capital
from tbkit.show.offline import DRAFTS, Draft, as_ours, shallow_copy

# Black, then the colours of Okabe and Ito. Dashes and shapes repeat what the colours say.
COLOURS = (INK, "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
DASHES = ([1, 0], [7, 3], [2, 2], [8, 3, 2, 3], [13, 4], [4, 6])
SHAPES = (
    "circle",
    "square",
    "triangle-up",
    "diamond",
    "triangle-down",
    "cross",
    "triangle-left",
    "triangle-right",
)
# For areas, which have no dash or shape: from dark to light, so that they differ in greyscale.
FILLS = ("#12263a", "#0072b2", "#e69f00", "#b5dcf4", "#f2f2f2")

AnyChart = alt.Chart | alt.LayerChart | alt.HConcatChart | alt.VConcatChart | alt.ConcatChart | alt.FacetChart
_Chart = TypeVar("_Chart", bound=AnyChart)


def data(frame: pd.DataFrame) -> alt.InlineData:
    """A table in a form to which Altair applies no row limit. Encodings must give types, as in "time:Q"."""
    # As one string, it also escapes a schema check of every row.
    return alt.InlineData(frame.to_json(orient="records", double_precision=12), format={"type": "json"})


def chart(frame: pd.DataFrame) -> alt.Chart:
    """In place of `alt.Chart(frame)`. Users' text belongs in the cells, never in the columns' names."""
    return Draft(data(frame))


def joined(how: Literal["layer", "hconcat", "vconcat"], parts: Sequence[Any], **settings: Any) -> Any:
    """As `alt.layer` and the like, for parts with their own data and no parameters, but it copies none of them."""
    whole = DRAFTS[how](**settings)
    whole[how] = list(parts)
    return whole


def wrap(text: object, width: int = 30) -> str:
    """Text broken into lines of at most `width` characters, since charts cut no label short.

    >>> wrap("high-dose rifapentine", 12).splitlines()
    ['high-dose', 'rifapentine']
    """
    return "\n".join(textwrap.wrap(str(text), width))


def scale(names: Sequence[str], values: Iterable[Any]) -> alt.Scale:
    """Give each name the next of `values`."""
    return alt.Scale(domain=list(names), range=list(islice(cycle(values), len(names))))


def legend(names: Sequence[str], **options: Any) -> alt.Legend:
    """A legend below the chart, in as many columns as fit the page."""
    longest = min(max(map(len, names), default=0), 80)
    columns = max(1, int(WIDTH // (longest * 0.55 * FONT_SIZE + 50)))
    lines = r"split(replace(datum.label, regexp('(.{60,80})\\s', 'g'), '$1\n'), '\n')"
    return alt.Legend(**{"title": None, "columns": columns, "labelExpr": lines, **options})


def colours() -> list[str]:
    """The arms' colours: those of the study file while its report is made, then the default ones."""
    chosen = re.findall("#[0-9A-Fa-f]{6}", os.environ.get("TBKIT_ARM_COLOURS", ""))
    return [*chosen, *(colour for colour in COLOURS if colour not in chosen)]


def by_arm(arms: Sequence[str], mark: str = "line", field: str = "arm", key: bool = True) -> dict[str, Any]:
    """Encodings that tell arms, or any other series, apart: `.encode(x=..., **by_arm(trial.arms))`.

    A "line" gets a colour and a dash, a "point" a colour and a shape, and a "band" only the colour.
    Give all the trial's arms, so that each looks the same in every chart. A layered chart needs one
    legend only: pass `key=False` for the other layers.
    """
    symbol = {"symbolType": "stroke", "symbolSize": 700, "symbolStrokeWidth": 2} if mark == "line" else {}
    shown = legend(arms, **symbol) if key and len(arms) > 1 else None
    if mark == "line":
        return {
            "stroke": alt.Stroke(f"{field}:N", scale=scale(arms, colours()), legend=shown),
            "strokeDash": alt.StrokeDash(f"{field}:N", scale=scale(arms, DASHES), legend=shown),
        }
    if mark == "point":
        return {
            "color": alt.Color(f"{field}:N", scale=scale(arms, colours()), legend=shown),
            "shape": alt.Shape(f"{field}:N", scale=scale(arms, SHAPES), legend=shown),
        }
    return {"fill": alt.Fill(f"{field}:N", scale=scale(arms, colours()), legend=None)}


def _keep_legends_apart(drawn: Any) -> None:
    """Vega-Lite merges the legends of layers, even hidden ones, which hides them all or garbles them."""
    channels = ("stroke", "strokeDash", "color", "shape", "fill")
    parts = [part for key in ("layer", "hconcat", "vconcat", "concat", "spec") for part in _parts(drawn, key)]
    for part in parts:
        _keep_legends_apart(part)
    encodings = [encoding for layer in _parts(drawn, "layer") for encoding in _parts(layer, "encoding")]
    used = [channel for encoding in encodings for name in channels for channel in _parts(encoding, name)]
    if any(getattr(channel, "_kwds", {}).get("legend", True) is None for channel in used):
        scales = {} if drawn.resolve is alt.Undefined else {"scale": drawn.resolve.scale}
        drawn.resolve = alt.Resolve(legend=dict.fromkeys(channels, "independent"), **scales)


def _parts(drawn: Any, key: str) -> list[Any]:
    found = getattr(drawn, key, alt.Undefined)
    return [] if found is alt.Undefined else found if isinstance(found, list) else [found]


def finish(drawn: _Chart, *, simulated: bool = False) -> _Chart:
    """Hand a chart to the user, last of all. With `simulated`, the chart says that its data are."""
    finished = shallow_copy(drawn)
    _keep_legends_apart(finished)
    if simulated:
        finished = finished if finished.title is alt.Undefined else joined("vconcat", [finished])
        finished.title = alt.Title(SIMULATED, anchor="end", color=GREY, fontWeight="normal", offset=2)
    return as_ours(finished)


def arm_panels(drawn: Any, frame: pd.DataFrame, arms: Sequence[str], height: float = 150) -> alt.FacetChart:
    """Repeat a chart that has no data of its own for each arm of `frame`, at most three abreast."""
    across = 2 if len(arms) == 4 else min(len(arms), 3)
    width = (PAGE_WIDTH - 65 - 15 * (across - 1)) / across
    titles = {arm: wrap(arm, int(width / 6.3)) for arm in arms}
    header = alt.Header(labels=len(arms) > 1, labelPadding=4, labelBaseline="bottom")
    panel = alt.Facet("panel:N", sort=list(titles.values()), title=None, header=header)
    rows = data(frame.assign(panel=frame["arm"].map(titles)))
    # Altair's `properties` and `facet` would copy every layer several times.
    whole = alt.FacetChart(rows, alt.Chart(), panel, columns=across, spacing=15)
    whole.spec, whole.resolve = shallow_copy(drawn), alt.Resolve(axis=alt.AxisResolveMap(x="independent"))
    whole.spec.width, whole.spec.height = width, height
    return whole


def ticks(start: float, end: float, most: float, least: float = 0) -> list[float]:
    """Round values from `start` to `end`, in at most `most` steps, each no smaller than `least`.

    >>> ticks(-3, 12, most=4)
    [0.0, 5.0, 10.0]
    """
    sizes = (step * 10.0**power for power in range(-6, 300) for step in (1, 2, 5))
    size = next(size for size in sizes if (end - start) / size <= most and size >= least)
    return [round(step * size, 9) for step in range(ceil(start / size), floor(end / size + 1e-9) + 1)]


def visit_axis(visits: Iterable[float], time_unit: str) -> alt.X:
    """The column `visit`, with the visits evenly spaced."""
    axis = alt.Axis(format=".6~g", labelOverlap="greedy", labelSeparation=4)
    return alt.X(
        "visit:O", title=capital(time_unit), scale=alt.Scale(domain=list(map(float, visits))), axis=axis
    )
