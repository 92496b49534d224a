"""Charts, tables, and the calls through which a notebook writes its part of a report."""

from tbkit._lazy import exports

_EXPORTS = {
    "Markdown": ".markup:Markdown",
    "analysis": ".analyses:analysis",
    "bullets": ".document:bullets",
    "callout": ".document:callout",
    "coverage_note": ".coverage:coverage_note",
    "estimate": ".numbers:estimate_text",
    "figure": ".document:figure",
    "heading": ".document:heading",
    "label": ".markup:label",
    "markdown": ".markup:markdown",
    "number": ".numbers:number",
    "p_value": ".numbers:p_value",
    "percent": ".numbers:percent",
    "table": ".document:table",
    "text": ".document:text",
    "verbatim": ".document:verbatim",
}
__all__ = list(_EXPORTS)
__getattr__ = exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
