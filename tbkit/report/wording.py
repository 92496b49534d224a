"""A study's columns, levels and arms in its reader's words, wherever a table or a sentence names one."""

import re
from dataclasses import replace

import pandas as pd

from tbkit.core.results import Result
from tbkit.core.trial import Trial
from tbkit.methods.efficacy.groups import group_name
from tbkit.methods.table import METHODS

# What a warning's advice calls an option. The appendices keep the keys, for whoever edits the study file.
_OPTIONS = {
    "adjust": "the adjustment",
    "by_arm: false": "one model for all arms",
    "correlation": "working correlation",
    "delta_mode: sequential": "a sequential shift",
    "imputations": "the number of imputations",
    "interval: auto": "the score interval",
    "j2r": "jump to reference",
    "max_weight": "a limit on the weights",
    "model: normal": "the normal model",
    "resamples": "the number of resamples",
    "stratify": "the stratification",
    "sweeps": "the number of sweeps",
    "visits": "the schedule",
}
# A name in a sentence is quoted, or stands alone in a list. So a column "weight" leaves "the largest weight" be.
_BEFORE = r"(?:(?<=, )|(?<=; )|" + "|".join(
    rf"(?<=\b{word} )"
    for word in ("and", "[Ff]or", "by", "on", "in", "of", "with", "against", "given", "Subgroup")
)
_AFTER = r"(?=[,;:)]|\.(?!\w)|$| and | \(| = | against | in | with | mixes | at day | runs from )"


def _in_words(words: str, stop: str | None) -> str:
    """With a capital if it begins a sentence: `stop` is what ended the one before."""
    return words if stop is None else stop + words[:1].upper() + words[1:]


class Wording:
    """The labels of the study file and the data files. A column without one loses only its underscores."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._labels = trial, trial.labels

    def column(self, name: str) -> str:
        return self._labels.get(name) or name.replace("_", " ")

    def level(self, column: str, level: str) -> str:
        return self._labels.get((column, level), level)

    def arm(self, name: str) -> str:
        return self.level("arm", name)

    @property
    def arms(self) -> tuple[str, ...]:
        return tuple(map(self.arm, self._trial.arms))

    def text(self, text: str) -> str:
        """A note, a warning or a model's term, with words for the keys in it."""
        if not text:
            return text
        words = self._trial.words
        known = _OPTIONS | {name: method.words.format(**vars(words)) for name, method in METHODS.items()}
        text = re.sub(
            r"(^|\. )?`([^`]+)`",
            lambda found: _in_words(known[found[2]], found[1]) if found[2] in known else found[0],
            text,
        )
        names = {name: self.column(name) for name in self._trial.patients.columns}
        names |= {name: self.arm(name) for name in self._trial.arms}
        for key in self._labels:
            if isinstance(key, tuple):
                for form in ("{} = {}", "{}[{}]", "{}: {}"):
                    names[form.format(*key)] = f"{self.column(key[0])} = {self.level(*key)}"
        if self._trial.recurrences is not None:  # a drug at a site, where either has a label
            levels = [key for key in self._labels if isinstance(key, tuple) and key[0] != "arm"]
            for arm in self._trial.arms:
                names |= {
                    group_name(arm, level): group_name(self.arm(arm), self.level(column, level))
                    for column, level in levels
                }
        changed = sorted((name for name in names if names[name] != name and name in text), key=len)[::-1]
        if not changed:
            return text
        either = "|".join(map(re.escape, changed))
        pattern = rf"(?<=')(?:{either})(?=')|{_BEFORE}|^|(?<=\())(?:{either}){_AFTER}"
        return re.sub(pattern, lambda found: names[found[0]], text)

    def frame(self, table: pd.DataFrame) -> pd.DataFrame:
        """A tidy table, with labels in its columns `arm`, `term` and `note`."""
        changes = {"arm": self.arm, "term": self.text, "note": self.text}
        return table.assign(**{name: table[name].map(own) for name, own in changes.items() if name in table})

    def trial(self) -> Trial:
        """Every patient, with the arms' labels for their names. It is for describing, and not for an endpoint."""
        return self._trial if self.arms == self._trial.arms else replace(self._trial, arms=self.arms)

    def result(self, result: Result) -> Result:
        """A result to be shown, with its curves."""
        curves = {name: self.frame(table) for name, table in result.diagnostics.items() if name == "curves"}
        return replace(
            result,
            table=self.frame(result.table),
            reference_arm=self.arm(result.reference_arm),
            assumption=self.text(result.assumption),
            notes=tuple(map(self.text, result.notes)),
            warnings=tuple(map(self.text, result.warnings)),
            failure=result.failure and self.text(result.failure),
            diagnostics={**result.diagnostics, **curves},
        )
