"""Methods that turn `Outcomes`, or a `Trial` without imputation, into a `Result`."""

from tbkit._lazy import exports

# A module is never named as its function is: importing the module would hide the function.
_EXPORTS = {
    "car": ".coarsened:car",
    "coarsening_set": ".patient_times:coarsening_set",
    "doubly_robust": ".weighting:doubly_robust",
    "gcomp": ".weighting:gcomp",
    "gee": ".marginal:gee",
    "ipw": ".weighting:ipw",
    "poisson": ".rates:poisson",
    "risk_difference": ".risk:risk_difference",
    "survival": ".time_to_event:survival",
    "tilt": ".tilted:tilt",
    "tipping_map": ".tipping:tipping_map",
    "weighted_gee": ".marginal:weighted_gee",
    "window_imputation": ".window_imputed:window_imputation",
}
__all__ = list(_EXPORTS)
__getattr__ = exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
