import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "tbkit",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("tbkit")


@pytest.fixture(scope="session")
def reference():
    """Simulated trials, their study files and values from independent programs."""
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def real():
    """Other people's trials, read in place and never copied here."""
    folder = Path(os.environ.get("TBKIT_REAL_DATA", Path(__file__).parents[2] / "shared" / "real"))
    if not folder.is_dir():
        pytest.skip("the real trials are not beside this checkout")
    return folder


@pytest.fixture
def command(capsys):
    """Run `tbkit ...` in this process: command("analyse", path) gives (exit code, stdout, stderr)."""
    from tbkit.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
