"""How much is missing, when, why and for whom. Each function returns a tidy table of numbers."""

from tbkit.explore.amount import by_reason, by_visit, undetermined
from tbkit.explore.predictors import by_covariate, by_last_result
from tbkit.explore.shapes import dropout, pattern_types, patterns
from tbkit.explore.windows import window_outcomes, window_patterns, window_predictors

__all__ = [
    "by_covariate",
    "by_last_result",
    "by_reason",
    "by_visit",
    "dropout",
    "pattern_types",
    "patterns",
    "undetermined",
    "window_outcomes",
    "window_patterns",
    "window_predictors",
]
