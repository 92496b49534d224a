"""Methods that turn a `Trial` into `Imputed`."""

from tbkit._lazy import exports

# A module is never named as its function is: importing the module would hide the function.
_EXPORTS = {
    "available_case": ".simple:available_case",
    "best_case": ".simple:best_case",
    "complete_case": ".simple:complete_case",
    "fcs": ".chained:fcs",
    "hmm": ".hidden_markov:hmm",
    "hot_deck": ".donors:hot_deck",
    "locf": ".simple:locf",
    "missing_negative": ".simple:missing_negative",
    "missing_positive": ".simple:missing_positive",
    "observed": ".simple:observed",
    "reference_based": ".reference:reference_based",
    "shift": ".delta:shift",
    "twofold": ".chained:twofold",
    "worst_case": ".simple:worst_case",
}
__all__ = list(_EXPORTS)
__getattr__ = exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
