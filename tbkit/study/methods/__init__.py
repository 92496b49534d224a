"""The method table: each method's name in a study file, and the class that holds its options and runs it."""

from importlib import import_module

from tbkit.study.analysis import Analysis

METHODS = {
    "observed": "simple:SimpleAnalysis",
    "complete_case": "simple:SimpleAnalysis",
    "available_case": "simple:SimpleAnalysis",
    "locf": "simple:LocfAnalysis",
    "missing_positive": "simple:SimpleAnalysis",
    "missing_negative": "simple:SimpleAnalysis",
    "best_case": "simple:SimpleAnalysis",
    "worst_case": "simple:SimpleAnalysis",
    "hot_deck": "hot_deck:HotDeckAnalysis",
    "fcs": "chained:FcsAnalysis",
    "twofold": "chained:TwofoldAnalysis",
    "reference_based": "reference_based:ReferenceBasedAnalysis",
    "hmm": "hmm:HmmAnalysis",
    "tilt": "tilt:TiltAnalysis",
    "car": "tilt:CarAnalysis",
    "ipw": "weighting:WeightingAnalysis",
    "gcomp": "weighting:WeightingAnalysis",
    "doubly_robust": "weighting:WeightingAnalysis",
    "gee": "windows:GeeAnalysis",
    "weighted_gee": "windows:GeeAnalysis",
    "poisson": "windows:PoissonAnalysis",
    "window_imputation": "windows:WindowImputationAnalysis",
}


def options_class(method: str) -> type[Analysis]:
    """The class for a name in `METHODS`, imported only when a study uses it."""
    module, _, name = METHODS[method].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), name)
