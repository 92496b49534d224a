import pandas as pd
import pytest

import tbkit as tb
from tbkit.workshop import check, trial
from tbkit.workshop.answers import KEYS


@pytest.mark.parametrize("name", KEYS)
def test_each_check_rejects_wrong_answers_with_the_hint_that_fits(name):
    key = KEYS[name]()
    assert check(name, key.answer)
    assert key.mistakes
    for mistake, hint in key.mistakes:
        feedback = check(name, mistake)
        assert not feedback and feedback.message.endswith(hint)
    for nonsense in (
        ...,
        None,
        "",
        "perhaps",
        -12345.6,
        float("nan"),
        [1, 2],
        [[1], [2, 3]],
        pd.DataFrame(),
        len,
    ):
        assert not check(name, nonsense)


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        (lambda right: 100 * right, "percentage"),
        (lambda right: -right, "sign"),
        (lambda right: right + 0.003, "close"),
        (str, "one number"),
        (lambda right: right + 0.3, "worst_case"),
    ],
)
def test_slips_of_form_get_their_own_hints(change, hint):
    assert hint in check("1b", change(KEYS["1b"]().answer)).message


def test_an_answer_may_be_typed_rounded_or_left_in_a_table():
    right = KEYS["1b"]().answer
    assert check("1b", round(right, 3)) and check("1b", pd.Series([right])) and check("1a", " Undetermined")


def test_unknown_names_are_refused():
    with pytest.raises(tb.InputError, match="no exercise"):
        check("9z", 1)
    with pytest.raises(tb.InputError, match="no trial"):
        trial("measles")
