"""The `tbkit` command. Each module here adds its commands, and imports heavy libraries only inside them."""

import atexit
import codecs
import gc
import io
import pkgutil
import sys
import warnings
from importlib import import_module

import typer

from tbkit._version import __version__
from tbkit.core.environment import tune_memory
from tbkit.core.errors import InputError, TbkitError, TbkitWarning

_SPELLED = str.maketrans({"≥": ">=", "≤": "<=", "−": "-", "–": "-", "×": "x", "α": "alpha", "δ": "delta"})


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tbkit {__version__}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Missing data in tuberculosis and malaria trials: from a file of results to a report."""


def _build() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}").register(app)
    return app


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return letters.translate(_SPELLED).encode("ascii", "backslashreplace").decode(), error.end


def _print_in_any_encoding() -> None:
    """On Windows, output that goes to a file has a code page with few letters. Spell the others out."""
    codecs.register_error("tbkit", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tbkit")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. It exits with 0 on success, 1 if some work failed, and 2 on bad input."""
    _print_in_any_encoding()
    tune_memory()
    atexit.register(gc.freeze)  # no last search for garbage
    try:
        with warnings.catch_warnings(
            action="ignore", category=TbkitWarning
        ):  # each command prints them itself
            _build()(arguments, prog_name="tbkit")
    except TbkitError as error:
        problems = error.problems if isinstance(error, InputError) else [str(error)]
        for problem in problems:
            typer.echo(f"Error: {problem}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        typer.echo(
            f"Error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""), err=True
        )
        sys.exit(1)
