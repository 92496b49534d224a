"""Charts that a notebook displays as SVG, since Altair's own display fetches its scripts from the internet."""

from typing import Any

import altair as alt


class _AsPicture:
    def _repr_mimebundle_(self, *args: Any, **options: Any) -> Any:
        from tbkit.show.document import chart_svg

        return {"image/svg+xml": chart_svg(self), "text/plain": "A chart"}


class Chart(_AsPicture, alt.Chart): ...


class LayerChart(_AsPicture, alt.LayerChart): ...


class HConcatChart(_AsPicture, alt.HConcatChart): ...


class VConcatChart(_AsPicture, alt.VConcatChart): ...


class ConcatChart(_AsPicture, alt.ConcatChart): ...


class FacetChart(_AsPicture, alt.FacetChart): ...


_OWN = {kind.__bases__[1]: kind for kind in _AsPicture.__subclasses__()}


def display_offline(chart: object) -> None:
    """Change how this chart and its copies display. No other chart and no setting of Altair's changes."""
    object.__setattr__(chart, "__class__", _OWN.get(type(chart), type(chart)))
