"""Altair charts of a trial and its results: `tbkit.plot`."""

from tbkit.show.forest import forest

__all__ = ["forest"]
