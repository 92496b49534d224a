"""Drafting a study file from a data file, for `tbkit init`."""

__all__: list[str] = []
