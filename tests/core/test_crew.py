import os
import time

import joblib
import pytest

from tbkit.core.crew import Shared, crew


def where(seconds):
    time.sleep(seconds)
    return os.getpid()


@pytest.fixture
def cores(monkeypatch):
    monkeypatch.delenv("TBKIT_JOBS")
    return lambda count: monkeypatch.setattr(joblib, "cpu_count", lambda: count)


def test_one_core_gets_no_helper_however_long_the_work(cores):
    cores(1)
    with crew(None) as helpers:
        helpers.expect("json")
        assert set(helpers.map(where, [(0.2,)] * 3)) == {os.getpid()}
        assert helpers._pool is None


def test_a_helper_that_was_told_what_to_expect_takes_tasks(cores):
    cores(2)
    with crew(None) as helpers:
        helpers.expect(__name__)
        seen = set()
        for _ in range(120):  # until it has started
            seen |= set(helpers.map(where, [(0.1,)] * 5))
            if len(seen) > 1:
                break
    assert os.getpid() in seen and len(seen) == 2


def visit(shared):
    time.sleep(0.05)
    shared.value.append(os.getpid())  # which real tasks may not do: it shows whose copy this is
    return list(shared.value)


def test_a_helper_unpacks_a_shared_argument_once_and_anew_for_another():
    with crew(2) as helpers:
        for name in ("first", "second"):
            longest = []
            for _ in range(40):
                seen = list(helpers.map(visit, [(Shared([name]),)] * 6))
                assert all(names[0] == name for names in seen)
                longest = [names for names in seen if names.count(names[-1]) > 1 and names[-1] != os.getpid()]
                if longest:
                    break
            assert longest
