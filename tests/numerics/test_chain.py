"""The sampler's short cuts must draw what the plain sampler does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tbkit.core.streams import streams
from tbkit.numerics import chain_rows
from tbkit.numerics.chain import Chains, warm_up_for
from tbkit.numerics.chain_rows import Completed, Equation
from tbkit.numerics.patterns import can_count
from tbkit.numerics.posterior import WARM_UP


@pytest.mark.parametrize(("before", "after"), [(1, 1), (2, 0), (0, 0), (8, 8)])
def test_overlapping_sweeps_draw_as_plain_ones_do(before, after):
    generator, sweeps = np.random.default_rng(1), 16
    table = np.vstack([np.ones(200), generator.random((8, 200)) < 0.4])
    table[1:][generator.random((8, 200)) < 0.2] = np.nan
    unknown = np.isnan(table)
    equations = [
        Equation(
            target,
            (0, *(near for near in range(1, 9) if near != target and -before <= near - target <= after)),
            ~unknown[target],
            np.flatnonzero(unknown[target]),
        )
        for target in range(1, 9)
    ]
    watched = unknown & (generator.random(table.shape) < 0.8)
    pilot = Chains(table, streams(0, 1))
    overlapping, plain = (Chains(table, streams(1, 3), pilot) for _ in range(2))
    expected = []
    for _ in range(sweeps):
        plain.sweep(equations)
        expected.append((plain.state * watched).sum(axis=2))
    assert np.array_equal([sums.copy() for sums in overlapping.sweeps(equations, sweeps, watched)], expected)
    assert np.array_equal(overlapping.state, plain.state)
    assert overlapping.acceptance() == plain.acceptance()


def conversions(generator, patients, visits):
    """An intercept, a covariate of three values, and visits that turn negative, with a fifth of them missing."""
    results = np.arange(visits)[:, None] < generator.integers(0, 5, patients)
    results = np.where(
        generator.random(results.shape) < 0.2, np.nan, results ^ (generator.random(results.shape) < 0.02)
    )
    return np.vstack(
        [np.ones(patients), generator.choice([-0.7, 0.1, 0.4], patients, p=[0.9, 0.05, 0.05]), results]
    )


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 6), st.integers(1, 45), st.floats(0, 1))
def test_counted_rows_are_the_table_after_any_writes(seed, patients, chains, visits, share):
    generator = np.random.default_rng(seed)
    table = conversions(generator, patients, visits)
    completed = Completed(table, chains)
    for target in generator.integers(2, len(table), 12):
        unknown = np.isnan(table[target])
        assert completed.patterns  # from here on they follow the writes, until they run out of slots
        drawn = generator.random((chains, unknown.sum())) < share
        completed.write(Equation(target, (0,), ~unknown, np.flatnonzero(unknown)), drawn)
        patterns = completed.patterns
        rows = np.hstack([np.hstack([patterns.shared, own]) for own in patterns.own])
        assert np.array_equal(rows[:, patterns.slot].swapaxes(0, 1), completed.state)
        assert np.array_equal(
            patterns.counts.ravel(), np.bincount(patterns.slot.ravel(), minlength=rows.shape[1])
        )
        assert np.array_equal(
            patterns.balance(target, patterns.counts).ravel(),
            (2 * rows[target] - 1) * patterns.counts.ravel(),
        )


def test_rows_are_not_counted_where_a_code_could_not_tell_them_apart():
    table = conversions(np.random.default_rng(1), 300, 60)
    assert can_count(table[:50]) and not can_count(table)
    table[1, 0] = np.nan  # a number that is imputed
    assert not can_count(table[:50])


def test_counting_rows_draws_what_a_row_for_each_patient_does(monkeypatch):
    generator = np.random.default_rng(2)
    table = conversions(generator, 500, 14)
    unknown, dead = np.isnan(table), generator.random(500) < 0.2
    equations = [
        Equation(
            target,
            tuple(column for column in range(len(table)) if column != target),
            ~unknown[target] & ~dead,
            np.flatnonzero(unknown[target]),
        )
        for target in range(2, len(table))
    ]

    def swept():
        chains = Chains(table, streams(1, 8), Chains(table, streams(0, 1)))
        chains.sweep(equations)
        chains.sweep(equations)
        return chains, {type(rows).__name__ for rows, _ in chains._models.values()}

    counted, kinds = swept()
    assert kinds == {"_Held"}
    monkeypatch.setattr(chain_rows, "ENOUGH", 10**6)
    plain, kinds = swept()
    assert kinds == {"_Patients"}
    # The sums are in another order, so rounding may turn a draw, and with it the rest of that chain.
    same = (counted.state == plain.state).all(axis=(1, 2))
    assert same.sum() >= 7
    assert counted.coefficients(equations[-1])[same] == pytest.approx(
        plain.coefficients(equations[-1])[same], abs=1e-3
    )


def test_a_long_run_of_large_models_needs_no_warm_up():
    table = conversions(np.random.default_rng(3), 300, 14)
    table[-1] = np.where(np.isnan(table[-1]), np.nan, np.arange(300) < 2)  # rare, where a start is poorest
    unknown, columns = np.isnan(table), range(len(table))
    equations = [
        Equation(own, (*columns[:own], *columns[own + 1 :]), ~unknown[own], np.flatnonzero(unknown[own]))
        for own in columns[2:]
    ]
    assert warm_up_for(equations, table, 10) == 0
    assert warm_up_for(equations, table, 9) == warm_up_for(equations, table[:, :249], 10) == WARM_UP

    def positives(warm_up):
        pilot = Chains(table, streams(0, 1), warm_up=warm_up)
        chains = Chains(table, streams(1, 1500, warm_up), pilot, warm_up)
        return list(chains.sweeps(equations, 10, unknown))[-1][:, 2:]

    cold, warm = positives(0), positives(WARM_UP)
    errors = np.sqrt((cold.var(axis=0) + warm.var(axis=0)) / 1500)
    assert (abs(cold.mean(axis=0) - warm.mean(axis=0)) < 4 * errors).all()
