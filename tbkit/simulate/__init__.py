"""Trials with known truth: a design, a way in which results go missing, and draws from the two."""

from tbkit._lazy import exports

_EXPORTS = {
    "Design": ".design:Design",
    "Missingness": ".design:Missingness",
    "Simulator": ".generate:Simulator",
}
__all__ = list(_EXPORTS)
__getattr__ = exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
