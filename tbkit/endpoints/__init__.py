"""The five endpoints. Each one's `derive` turns `Imputed` into `Outcomes`."""

from tbkit.endpoints.base import Endpoint
from tbkit.endpoints.binary import Binary, StatusAt, Unfavourable
from tbkit.endpoints.conversion import ConfirmedConversion, SustainedConversion

__all__ = ["Binary", "ConfirmedConversion", "Endpoint", "StatusAt", "SustainedConversion", "Unfavourable"]
