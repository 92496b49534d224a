"""Explorers for JupyterLab, each one call. Whatever they show is post hoc."""

from tbkit._lazy import exports

_EXPORTS = {
    "Explorer": ".explorer:Explorer",
    "methods": ".method_explorer:methods",
    "patterns": ".pattern_explorer:patterns",
    "survival": ".survival_explorer:survival",
    "tipping": ".tipping_explorer:tipping",
}
__all__ = list(_EXPORTS)
__getattr__ = exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
