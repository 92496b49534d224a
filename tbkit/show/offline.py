"""tbkit's charts, which are Altair's with three differences.

They display as SVG, since Altair's own display fetches its scripts from the internet. Their look is added only as
they are drawn, since Altair will not combine a chart that has settings. And a call that Altair allows only on a
single panel, such as `+` or `encode`, goes to the main panel of one that has several.
"""

import io
from collections.abc import Callable, Iterator
from typing import Any

import altair as alt
import pandas as pd

from tbkit.show.document import chart_svg
from tbkit.show.look import HEIGHT, SIMULATED, WIDTH, themed

_GROUPS = ("vconcat", "hconcat", "concat")


class _Quick:
    def copy(self, deep: Any = True, ignore: Any = None) -> Any:
        """Altair's shallow copy builds a chart anew, which copies all its parts to any depth."""
        return shallow_copy(self) if deep is False else super().copy(deep, ignore)  # type: ignore[misc]


class Draft(_Quick, alt.Chart):
    """A layer that is still being built. It is Altair's, but quicker."""

    def encode(self, *channels: Any, **named: Any) -> Any:
        return super().encode(*channels, **{name: _channel(name, given) for name, given in named.items()})


def _channel(name: str, given: Any) -> Any:
    """Altair would find the class of a bare field or value by digesting its whole grammar, each time."""
    kind = name[0].upper() + name[1:]
    if isinstance(given, str) and hasattr(alt, kind):
        return getattr(alt, kind)(given)
    if isinstance(given, dict) and list(given) == ["value"] and hasattr(alt, f"{kind}Value"):
        return getattr(alt, f"{kind}Value")(given["value"])
    return given


def shallow_copy(chart: Any) -> Any:
    """One that shares the chart's parts. Altair's own copies every layer and panel, to any depth."""
    twin = object.__new__(type(chart))
    vars(twin).update(
        {name: dict(held) if isinstance(held, dict) else held for name, held in vars(chart).items()}
    )
    return twin


class _Layers(_Quick, alt.LayerChart): ...


class _Abreast(_Quick, alt.HConcatChart): ...


class _Stacked(_Quick, alt.VConcatChart): ...


DRAFTS = {"layer": _Layers, "hconcat": _Abreast, "vconcat": _Stacked}


class _Ours(_Quick):
    def _repr_mimebundle_(self, *args: Any, **options: Any) -> Any:
        return {"image/svg+xml": chart_svg(self), "text/plain": "A chart"}

    def to_dict(self, *args: Any, **options: Any) -> Any:
        spec = super().to_dict(*args, **options)  # type: ignore[misc]
        return themed(spec) if (options.get("context") or {}).get("top_level", True) else spec

    def __add__(self, other: Any) -> Any:
        return as_ours(_on_main(self, lambda panel: alt.layer(panel, other)))

    def __or__(self, other: Any) -> Any:
        return as_ours(alt.hconcat(self, other))  # type: ignore[arg-type]

    def __and__(self, other: Any) -> Any:
        return as_ours(alt.vconcat(self, other))  # type: ignore[arg-type]

    def properties(self, **settings: Any) -> Any:
        chart: Any = self
        for side in ("width", "height"):
            if side in settings:
                chart = _sized(chart, side, settings.pop(side))
        if "title" in settings and _says_simulated(chart._get("title")):
            title = settings["title"]
            title = title.to_dict() if isinstance(title, alt.SchemaBase) else title
            title = title if isinstance(title, dict) else {"text": title}
            lines = title.get("subtitle", [])
            lines = [lines] if isinstance(lines, str) else lines
            settings["title"] = alt.Title(**{**title, "subtitle": [*lines, SIMULATED]})
        return alt.TopLevelMixin.properties(chart, **settings)

    def encode(self, *channels: Any, **named: Any) -> Any:
        """Change these channels in each layer of the main panel that has them, or in all if none has."""
        wanted = alt.Chart().encode(*channels, **named).encoding._kwds
        chart: Any = self
        for name, channel in wanted.items():
            if channel is not alt.Undefined:
                typed = _typed(channel, self)
                chart = _on_main(chart, lambda panel: _encoded(panel, name, typed))  # noqa: B023
        return chart


class Chart(_Ours, alt.Chart): ...


class LayerChart(_Ours, alt.LayerChart): ...


class HConcatChart(_Ours, alt.HConcatChart): ...


class VConcatChart(_Ours, alt.VConcatChart): ...


class ConcatChart(_Ours, alt.ConcatChart): ...


class FacetChart(_Ours, alt.FacetChart): ...


_OWN = {kind.__bases__[1]: kind for kind in _Ours.__subclasses__()}
_OWN |= {draft: _OWN[draft.__bases__[1]] for draft in (Draft, *DRAFTS.values())}


def as_ours(chart: Any) -> Any:
    """Change how this chart and its copies behave. No other chart and no setting of Altair's changes."""
    object.__setattr__(chart, "__class__", _OWN.get(type(chart), type(chart)))
    return chart


def _says_simulated(title: Any) -> bool:
    return title is not alt.Undefined and SIMULATED in str(title)


def _with(chart: Any, key: str, value: Any) -> Any:
    changed = shallow_copy(chart)
    changed[key] = value
    return changed


def _parts(chart: Any) -> tuple[str, list[Any]]:
    """The key under which a chart holds its panels, and those. A single panel has none."""
    if isinstance(chart, alt.FacetChart):
        return "spec", [chart.spec]
    return next(((key, chart[key]) for key in _GROUPS if chart._get(key) is not alt.Undefined), ("", []))


def _weight(chart: Any) -> tuple[bool, float]:
    """The main panel is the largest of those that draw more than text."""
    if parts := _parts(chart)[1]:
        return max(map(_weight, parts))
    marks = {getattr(layer.mark, "type", layer.mark) for layer in _layers(chart)}
    width, height = (chart._get(side) for side in ("width", "height"))
    area = (width if isinstance(width, int | float) else WIDTH) * (
        height if isinstance(height, int | float) else HEIGHT
    )
    return marks != {"text"}, area


def _on_main(chart: Any, change: Callable[[Any], Any]) -> Any:
    key, parts = _parts(chart)
    if not parts:
        return change(chart)
    main = max(parts, key=_weight)
    parts = [_on_main(part, change) if part is main else part for part in parts]
    return _with(chart, key, parts[0] if key == "spec" else parts)


def _sized(chart: Any, side: str, size: Any) -> Any:
    """Panels that are stacked keep one width, and those abreast one height."""
    key, parts = _parts(chart)
    if not parts:
        layers = chart._get("layer")
        if layers is not alt.Undefined:
            chart = _with(chart, "layer", [_sized(layer, side, alt.Undefined) for layer in layers])
        return _with(chart, side, size)
    main, every = max(parts, key=_weight), key == {"width": "vconcat", "height": "hconcat"}[side]
    parts = [_sized(part, side, size) if every or part is main else part for part in parts]
    return _with(chart, key, parts[0] if key == "spec" else parts)


def _layers(panel: Any) -> Iterator[Any]:
    if panel._get("layer") is alt.Undefined:
        yield panel
    else:
        for layer in panel.layer:
            yield from _layers(layer)


def _has(layer: Any, name: str) -> bool:
    return layer.encoding is not alt.Undefined and layer.encoding._get(name) is not alt.Undefined


def _encoded(panel: Any, name: str, channel: Any) -> Any:
    if panel._get("layer") is not alt.Undefined and any(_has(layer, name) for layer in _layers(panel)):
        return _with(
            panel,
            "layer",
            [
                _encoded(layer, name, channel)
                if any(_has(inner, name) for inner in _layers(layer))
                else layer
                for layer in panel.layer
            ],
        )
    return alt.Chart.encode(panel, **{name: channel})


def _frames(chart: Any) -> Iterator[pd.DataFrame]:
    """The tables that `theme.data` wrote into a chart as text."""
    if isinstance(values := getattr(chart._get("data"), "values", None), str):
        yield pd.read_json(io.StringIO(values), dtype=False, convert_dates=False)
    for part in _parts(chart)[1] or chart._get("layer", []):
        yield from _frames(part)


def _typed(channel: Any, chart: Any) -> Any:
    """A channel with the type that Altair would infer, if the chart's data were a DataFrame."""
    if isinstance(channel, list):
        return [_typed(item, chart) for item in channel]
    shorthand = channel._get("shorthand") if isinstance(channel, alt.SchemaBase) else None
    if isinstance(shorthand, str) and channel._get("type") is alt.Undefined:
        for frame in _frames(chart):
            if kind := alt.utils.parse_shorthand(shorthand, data=frame).get("type"):
                return _with(channel, "type", kind)
    return channel
