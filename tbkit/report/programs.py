"""Calling Pandoc and Quarto."""

import re
import subprocess
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from tbkit.core.errors import TbkitError

_UNRESOLVED = re.compile(r"Unable to resolve crossref|citation \S+ not found|Could not (fetch|convert TeX)")
# A nursery that fits the processor's cache, and few full collections, save Pandoc a third of its time.
_MEMORY = ("+RTS", "-A2m", "-H4k", "-O64m", "-RTS")


@cache
def pandoc_path() -> str:
    """The Pandoc that was installed with tbkit, whatever other is on the PATH."""
    package = find_spec("pypandoc")
    for folder in (package.submodule_search_locations or ()) if package else ():
        for name in ("pandoc", "pandoc.exe"):
            if (path := Path(folder, "files", name)).is_file():
                return str(path)
    import pypandoc  # conda's package holds no program of its own

    return pypandoc.get_pandoc_path()


def run(command: Sequence[str], *, name: str, folder: Path | None = None, text: str = "") -> str:
    """A program's output. What it only warns of, but would leave a hole in the report, is an error."""
    done = subprocess.run(
        command, cwd=folder, input=text, capture_output=True, encoding="utf-8", errors="replace"
    )
    lines = re.sub(r"\x1b\[[\d;]*m", "", done.stderr).partition("\nStack trace:")[0].strip().splitlines()
    if done.returncode:
        raise TbkitError("\n".join([f"{name} failed:", *lines[-25:]]))
    if holes := [line for line in lines if _UNRESOLVED.search(line)]:
        raise TbkitError("\n".join([f"{name} could not complete the document:", *holes]))
    return done.stdout


def pandoc(*arguments: str, folder: Path | None = None, text: str = "") -> str:
    return run([pandoc_path(), *_MEMORY, *arguments], name="Pandoc", folder=folder, text=text)
