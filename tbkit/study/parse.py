"""Reading a study file, and the trial that it describes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from tbkit import limits
from tbkit.errors import InputError
from tbkit.study import yaml_text
from tbkit.study.spec import StudySpec
from tbkit.study.validation import Model, validate
from tbkit.study.yaml_text import Keys
from tbkit.trial import Trial


def _place(name: str, lines: Mapping[Keys, int], keys: Keys) -> str:
    while keys and keys not in lines:
        keys = keys[:-1]
    return f"{name}, line {lines[keys]}" if keys else name


@dataclass(frozen=True)
class StudyFile:
    """A study file that has been read and validated. Its data have not been opened."""

    path: Path
    text: str = field(repr=False)
    spec: StudySpec = field(repr=False)
    lines: Mapping[Keys, int] = field(repr=False)

    def place(self, *keys: str | int) -> str:
        """Where a key is, or else the nearest key above it: "study.yml, line 14" for ("analyses", 2)."""
        return _place(self.path.name, self.lines, keys)

    @property
    def data_files(self) -> tuple[Path, ...]:
        """The files that `read_trial` opens."""
        return tuple(dict.fromkeys(self.spec.data.files(self.path.parent).values()))

    def read_trial(self) -> Trial:
        """Read the data, or raise InputError with every problem found."""
        from tbkit.read._thin import read

        return read(self.spec, self.data_files[0])


def parse_study(path: str | Path) -> StudyFile:
    """Read a study file, or raise InputError with every problem in it. Nothing in the file is run."""
    path = Path(path).absolute()
    spec, text, lines = read_yaml(path, StudySpec)
    return StudyFile(path, text, spec, lines)


def read_yaml(path: Path, model: type[Model]) -> tuple[Model, str, dict[Keys, int]]:
    """A YAML file as `model`, with its text and the line of each key. InputError lists every problem."""
    limits.check_file(path, limits.STUDY_BYTES)
    text = path.read_text("utf-8-sig")
    document, lines = yaml_text.load(text, path.name)
    if not isinstance(document, dict):
        raise InputError(
            f"{path.name} has no lines of the form `key: value`. Check that it is the right file."
        )
    options, problems = validate(model, document)
    if options is None:
        raise InputError(*(f"{_place(path.name, lines, keys)}: {message}" for keys, message in problems))
    return options, text, lines
