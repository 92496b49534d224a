"""Missing data in tuberculosis and malaria trials.

The public interface is what this module and its subpackages list in `__all__`.
"""

from tbkit._lazy import exports
from tbkit._version import __version__

_EXPORTS = {
    "AnalysisError": ".errors:AnalysisError",
    "Imputed": ".imputed:Imputed",
    "InputError": ".errors:InputError",
    "Outcomes": ".outcomes:Outcomes",
    "Result": ".results:Result",
    "Study": ".study.study:Study",
    "TbkitError": ".errors:TbkitError",
    "Trial": ".trial:Trial",
    "endpoints": ".endpoints",
    "estimate": ".estimate",
    "example": ".study.study:example",
    "explore": ".explore",
    "impute": ".impute",
    "lab": ".lab",
    "load_study": ".study.study:load_study",
    "plot": ".show.plot",
    "show": ".show",
    "simulate": ".simulate",
    "workshop": ".workshop",
}
__all__ = ["__version__", *_EXPORTS]
__getattr__ = exports(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
