"""Trials with known truth: a design, a way in which results go missing, and how each method fares on them."""

from tbkit._lazy import exports

_EXPORTS = {
    "Design": ".design:Design",
    "Missingness": ".design:Missingness",
    "Simulator": ".generate:Simulator",
    "fit": ".fitting:fit",
    "load_scenario": "tbkit.operating.files:load_scenario",
}
__all__ = list(_EXPORTS)
__getattr__ = exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
