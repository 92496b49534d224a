"""Running the chains, and keeping what they drew."""

import numpy as np
from scipy.special import logit

from tbkit.core.design import covariate_values
from tbkit.core.progress import progress
from tbkit.core.streams import stream
from tbkit.core.trial import DIED, Trial
from tbkit.methods.chained.equations import Baseline, Plan
from tbkit.methods.imputing.delta import EXTREME, draw_thresholds, uniforms_that_gave
from tbkit.numerics.chain import Chains, warm_up_for
from tbkit.numerics.posterior import predict

_BLOCK = 1_200_000  # values in the working array of the imputations that advance together


class Draws:
    """The stack being filled, group by group.

    Attributes:
        values: (imputations, patients, visits, slots) bool: positive, then `grades` higher grades, then the smear.
        measured: (patients, visits, slots): which of them were observed.
    """

    def __init__(self, trial: Trial, shared: Baseline, imputations: int, ordinal: bool) -> None:
        self.grades = 2 * ordinal
        self.measured = np.zeros((*trial.cultures.shape, 1 + self.grades + (trial.smears is not None)), bool)
        self.values = np.zeros((imputations, *self.measured.shape), bool)
        self._last: list[tuple[Plan, slice, np.ndarray, np.ndarray, dict[int, np.ndarray]]] = []
        self.trial, self.shared, self.acceptance = trial, shared, 1.0
        self.thresholds = np.zeros((imputations, *trial.cultures.shape), np.float32)
        self.covariates = {
            item.name: np.tile(covariate_values(trial.patients[item.name])[0], (imputations, 1))
            for item in shared.incomplete
        }

    def run(
        self, plan: Plan, rows: np.ndarray, generators: list[np.random.Generator], sweeps: int, label: str
    ) -> dict[str, np.ndarray]:
        """Run a group's chains. Returns each variable's mean imputed value, (imputations, sweeps)."""
        trial, unknown = self.trial, np.isnan(plan.table)
        watched = np.zeros(plan.table.shape, bool)
        names = {columns[0]: name for name, columns in plan.covariates.items()}
        watched[list(names)] = unknown[list(names)]
        for visit, column in plan.positive.items():
            watched[column], names[column] = (
                trial.missing[rows, visit],
                f"{trial.time_unit} {trial.visits[visit]:g}",
            )

        warm_up = warm_up_for(plan.sweep, plan.table, sweeps)
        pilot = Chains(plan.table, [stream(0, "pilot")], warm_up=warm_up)
        pilot.sweep(plan.start)
        totals = np.zeros((len(generators), sweeps, len(watched)), np.float32)
        size = -(-len(generators) // -(-len(generators) * plan.table.size // _BLOCK))
        parts = [slice(start, start + size) for start in range(0, len(generators), size)]
        for part, sweep in progress([(part, sweep) for part in parts for sweep in range(sweeps)], label):
            if sweep == 0:
                chains = Chains(plan.table, generators[part], pilot, warm_up)
                chains.sweep(plan.start)
                sums = chains.sweeps(plan.sweep, sweeps, watched)
            totals[part, sweep] = next(sums)
            if sweep == sweeps - 1:
                self._keep(plan, chains, part, rows)

        counts, visits = watched.sum(axis=1, dtype=float), list(plan.positive.values())
        means = {
            name: totals[:, :, column] / counts[column] for column, name in names.items() if counts[column]
        }
        if not counts[visits].any():
            return means
        overall = {"all visits": totals[:, :, visits].sum(axis=2) / counts[visits].sum()}
        return overall | {
            name: values for name, values in means.items() if len(visits) > 1 or name in plan.covariates
        }

    def _keep(self, plan: Plan, chains: Chains, part: slice, rows: np.ndarray) -> None:
        self.acceptance = min(self.acceptance, chains.acceptance())
        last = chains.last()
        for visit, column in plan.positive.items():
            if column in last:
                self.thresholds[part, rows[np.isnan(plan.table[column])], visit] = draw_thresholds(
                    *last[column]
                )
        for visit, slot, column in self._slots(plan):
            self.values[part, rows, visit, slot] = chains.state[:, column]
            self.measured[rows, visit, slot] = ~np.isnan(plan.table[column]) & (
                self.trial.cultures[rows, visit] != DIED
            )
        left = self.trial.after_dropout[rows].any(axis=1)
        equations = {equation.target: equation for equation in plan.sweep}
        models = {
            visit: chains.coefficients(equations[column])
            for visit, column in plan.positive.items()
            if column in equations
        }
        self._last.append((plan, part, rows[left], chains.state[:, :, left], models))
        for item in self.shared.incomplete:
            columns = list(plan.covariates[item.name])
            gaps = np.isnan(plan.table[columns[0]])
            self.covariates[item.name][part, rows[gaps]] = item.decode(chains.state[:, columns][:, :, gaps])

    def _slots(self, plan: Plan) -> list[tuple[int, int, int]]:
        """The visit, slot of `values` and column of the plan's table, for each of the visits' variables."""
        return [
            (visit, first + stage, column)
            for visit, runs in plan.variables.items()
            for first, run in zip((0, 1 + self.grades), runs, strict=False)
            for stage, column in enumerate(run)
        ]

    def replace_tails(
        self, values: np.ndarray, tail: np.ndarray, generators: list[np.random.Generator]
    ) -> None:
        """Take the `tail` cells from other `values`. Their thresholds are still those of the chained equations."""
        for plan, part, rows, state, models in self._last:
            for visit, slot, column in self._slots(plan):
                np.copyto(state[:, column], values[part, rows, visit, slot], where=tail[rows, visit])
            shape = (len(self.trial.visits), len(rows))
            uniforms = np.array([generator.random(shape, np.float32) for generator in generators[part]])
            for visit, coefficients in models.items():
                among = np.flatnonzero(tail[rows, visit])
                log_odds, positive = (
                    predict(state, coefficients)[:, among],
                    values[part, rows[among], visit, 0],
                )
                log_odds = np.clip(log_odds, -EXTREME, EXTREME)
                matched = uniforms_that_gave(positive, log_odds, uniforms[:, visit, among])
                self.thresholds[part, rows[among], visit] = draw_thresholds(log_odds, matched)

    def copy_neighbours(
        self, rows: np.ndarray, empty: list[int], attended: list[int], generators: list[np.random.Generator]
    ) -> None:
        """Fill the visits that nobody in the group attended from the nearest attended one on each side."""
        seen = self.trial.cultures[rows]
        results = np.where(self.trial.missing[rows], self.thresholds[:, rows] < 0, seen)
        for visit in empty:
            sides = [k for k in attended if k < visit][-1:] + [k for k in attended if k > visit][:1]
            near = results[:, :, sides]
            usable = (near >= 0).sum(axis=2)
            chance = np.where(usable, (near == 1).sum(axis=2) / np.maximum(usable, 1), 0.5)
            uniform = np.array([generator.random(len(rows)) for generator in generators])
            self.thresholds[:, rows, visit] = draw_thresholds(logit(chance), uniform)
