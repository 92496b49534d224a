"""Altair charts of a trial and its results: `tbkit.plot`."""

from tbkit.show.coarsening_charts import coarsening_map, coarsening_set
from tbkit.show.forest import forest
from tbkit.show.hmm_charts import hmm_patient, hmm_prevalence, hmm_transitions
from tbkit.show.imputation_charts import imputed_shares, trace
from tbkit.show.missing_charts import dropout, missing_by_visit, missing_map
from tbkit.show.reference_charts import chains, strategies
from tbkit.show.simulation_charts import performance, power
from tbkit.show.step_curves import curves
from tbkit.show.tilt_charts import tilt_curves, tilt_distances, tilt_fit
from tbkit.show.tilt_map import tilt_surface
from tbkit.show.tipping_charts import tipping
from tbkit.show.weight_charts import balance, weights
from tbkit.show.window_charts import by_window, window_patterns

__all__ = [
    "balance",
    "by_window",
    "chains",
    "coarsening_map",
    "coarsening_set",
    "curves",
    "dropout",
    "forest",
    "hmm_patient",
    "hmm_prevalence",
    "hmm_transitions",
    "imputed_shares",
    "missing_by_visit",
    "missing_map",
    "performance",
    "power",
    "strategies",
    "tilt_curves",
    "tilt_distances",
    "tilt_fit",
    "tilt_surface",
    "tipping",
    "trace",
    "weights",
    "window_patterns",
]
