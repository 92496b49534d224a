"""What `make coverage` runs: the examples' shapes, their mechanisms, and the methods tried under each.

A cell is one analysis of one shape under one mechanism. docs/coverage.md describes all of this.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml
from scipy.linalg import expm

import tbkit as tb
from tbkit._assets import EXAMPLES
from tbkit.endpoints import Endpoint
from tbkit.simulate.design import Design, Missingness
from tbkit.simulate.generate import Simulator
from tbkit.study.analysis import Analysis
from tbkit.study.methods import options_class

ENDPOINTS: dict[str, Endpoint] = {
    "cohort": tb.endpoints.ConfirmedConversion(times=(8,), horizon=10),
    "phase2": tb.endpoints.SustainedConversion(times=(5,)),
    "phase3": tb.endpoints.Unfavourable(),
    "malaria": tb.endpoints.Binary(),
}
WINDOWS = {"phase3": {"0-4": (0.0, 4.0), "6-8": (6.0, 8.0), "12-26": (12.0, 26.0), "52-78": (52.0, 78.0)}}
KNOTS = (4, 26)
CERTAIN = 30  # a log odds ratio under which results of one kind alone go missing


def _example(name: str, *covariates: str) -> Design:
    """An example's design, with only some of its covariates, and those complete."""
    keys = yaml.safe_load((EXAMPLES / name / "scenario.yml").read_text(encoding="utf-8"))["design"]
    kept = {key: keys["covariates"][key] | {"missing": 0} for key in covariates}
    return Design(**keys | {"covariates": kept})


def _phase3() -> Design:
    """Nine of the visits and two of the arms. The intensities are steps, so that `hmm`'s model is true."""
    visits = np.array([0, 2, 4, 6, 8, 12, 26, 52, 78])
    piece = np.searchsorted(KNOTS, visits[:-1], side="right")
    conversion, relapse = np.array([0.1, 0.28, 0.012])[piece], np.array([0.012, 0.008, 0.0016])[piece]
    moves = {}
    for arm, ratio in {"control": 1, "new": 1.8}.items():
        rates = zip(ratio * relapse, conversion, np.diff(visits), strict=True)
        moves[arm] = np.array([expm(weeks * np.array([[-a, a], [b, -b]])) for a, b, weeks in rates]).round(6)
    return _example("phase3").changed(
        arms=dict.fromkeys(moves, 400),
        visits=visits.tolist(),
        relapse={arm: matrices[:, 0, 1].tolist() for arm, matrices in moves.items()},
        conversion={arm: matrices[:, 1, 0].tolist() for arm, matrices in moves.items()},
    )


def _simulators() -> dict[tuple[str, str], Simulator]:
    cohort, phase2, phase3 = _example("cohort", "hiv"), _example("phase2", "cavity"), _phase3()
    malaria = _example("malaria", "under_five", "log_density").changed(
        arms={"control": 500, "new": 500}, positive={"control": 0.16, "new": 0.215}
    )
    alike = phase3.changed(
        relapse=phase3.by_arm(phase3.relapse, "")[0], conversion=phase3.by_arm(phase3.conversion, "")[0]
    )

    def under(design: Design, **causes: Any) -> Simulator:
        return Simulator(design, Missingness(**causes))

    def three(
        shape: str, design: Design, shares: dict[str, Any], **at_random: Any
    ) -> dict[tuple[str, str], Simulator]:
        """The same shares completely at random, at random, and with a delta in the second arm besides."""
        extras = {"MCAR": {}, "MAR": at_random, "MNAR": at_random | {"delta": {list(design.arms)[1]: 1.5}}}
        return {
            (shape, name): under(
                design, **{cause: {"share": share} | extra for cause, share in shares.items()}
            )
            for name, extra in extras.items()
        }

    def only(**delta: float) -> Simulator:
        return under(malaria, gaps={"share": 0.08, "delta": delta})

    contaminated = {"dropout": 0.04, "gaps": 0.03, "contamination": 0.1}
    lost = {"share": {"control": 0.15, "new": 0.25}, "last_positive": 0.7}
    return {
        **three("cohort", cohort, {"dropout": 0.1, "gaps": 0.2}, last_positive=-0.6, covariates={"hiv": 0.5}),
        ("cohort", "unchanged"): under(
            cohort, gaps={"share": 0.15, "last_positive": CERTAIN, "delta": CERTAIN}
        ),
        **three("phase2", phase2, contaminated, last_positive=-0.5, covariates={"cavity": -0.3}),
        ("phase2", "no relapse"): under(phase2.changed(relapse=0), **contaminated),
        **three("phase3", phase3, {"dropout": lost["share"], "gaps": 0.13}, last_positive=0.7),
        ("phase3", "arms alike"): under(alike, dropout=lost),
        ("phase3", "lost copy control"): under(phase3, dropout=lost, after_dropout="reference"),
        **three(
            "malaria",
            malaria,
            {"gaps": {"control": 0.17, "new": 0.33}},
            covariates={"under_five": 0.4, "log_density": 0.7},
        ),
        ("malaria", "positives"): only(control=CERTAIN, new=CERTAIN),
        ("malaria", "negatives"): only(control=-CERTAIN, new=-CERTAIN),
        ("malaria", "best"): only(control=CERTAIN, new=-CERTAIN),
        ("malaria", "worst"): only(control=-CERTAIN, new=CERTAIN),
    }


SIMULATORS = _simulators()


@dataclass(frozen=True)
class Cell:
    shape: str
    mechanism: str
    holds: bool
    name: str
    options: dict[str, Any]

    @property
    def analysis(self) -> Analysis:
        return options_class(self.options["method"]).model_validate({"name": self.name} | self.options)


def _cells(shape: str, name: str, holds: str | None, fails: str | None, **options: Any) -> list[Cell]:
    """`name` is the method's, and then any variant in brackets."""
    options = {"method": name.split()[0]} | options
    pairs = [(holds, True), (fails, False)]
    return [Cell(shape, mechanism, held, name, options) for mechanism, held in pairs if mechanism]


_CHAINED = {"imputations": 10, "sweeps": 4}
_HMM = {"imputations": 10, "knots": KNOTS, "compare_models": False, "compare_twofold": False}
_MALARIA = {"covariates": ["under_five", "log_density"]}
_RESAMPLED = {"adjust": ["cavity"], "resamples": 199}

CELLS = [
    *_cells("malaria", "ipw", "MAR", "MNAR", **_MALARIA),
    *_cells("malaria", "gcomp", "MAR", "MNAR", **_MALARIA),
    *_cells("malaria", "doubly_robust", "MAR", "MNAR", **_MALARIA),
    *_cells("malaria", "fcs", "MAR", "MNAR", **_MALARIA, **_CHAINED),
    *_cells("malaria", "complete_case", "MCAR", "MAR"),
    *_cells("malaria", "missing_positive", "positives", "MAR"),
    *_cells("malaria", "missing_negative", "negatives", "MAR"),
    *_cells("malaria", "best_case", "best", "MAR"),
    *_cells("malaria", "worst_case", "worst", "MAR"),
    *_cells("phase3", "twofold", "MAR", "MNAR", **_CHAINED),
    *_cells("phase3", "fcs", "MAR", "MNAR", **_CHAINED),
    *_cells("phase3", "hmm", "MAR", "MNAR", **_HMM),
    *_cells("phase3", "hmm (viterbi)", "MAR", None, **_HMM, sampling="viterbi"),
    *_cells("phase2", "tilt", "MCAR", "MNAR", **_RESAMPLED, grid=[]),
    *_cells("phase2", "car", "no relapse", "MCAR", **_RESAMPLED),
    *_cells("cohort", "twofold", "MAR", "MNAR", **_CHAINED, covariates=["hiv"]),
    *_cells("cohort", "locf", "unchanged", "MAR", limit=None),
    *_cells("malaria", "observed", "MCAR", None),
    *_cells("malaria", "available_case", "MCAR", None),
    *_cells("cohort", "observed", None, "MAR"),
    *_cells("cohort", "available_case", None, "MAR"),
    *_cells("phase3", "observed", None, "MAR"),
    *_cells("phase3", "complete_case", None, "MAR"),
]
