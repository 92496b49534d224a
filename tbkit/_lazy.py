"""Exports that are imported on first use, so that `tbkit --help` needs no heavy library."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def exports(package: str, names: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's `__getattr__`. `names` maps an export to "module:attribute", or to a whole "module"."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, _, attribute = names[name].partition(":")
        found = import_module(module, package)
        found = getattr(found, attribute) if attribute else found
        setattr(sys.modules[package], name, found)
        return found

    return find
