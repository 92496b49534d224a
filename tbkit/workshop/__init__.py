"""What the workshop's lessons call: their simulated trials, and the check of an answer."""

from tbkit.workshop.marking import check
from tbkit.workshop.trials import export, trial

__all__ = ["check", "export", "trial"]
