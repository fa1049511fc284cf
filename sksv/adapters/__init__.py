"""Bridges to other packages: ``Garch`` to arch, ``SVCovariance`` and ``SVPrior`` to skfolio."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sksv._optional import require
from sksv.adapters._garch import Garch

if TYPE_CHECKING:
    from sksv.adapters._sv_covariance import SVCovariance
    from sksv.adapters._sv_prior import SVPrior

__all__ = ["Garch", "SVCovariance", "SVPrior"]

# Their base classes are skfolio's, so they cannot even be defined without that package.
_SKFOLIO_MODULES = {"SVCovariance": "_sv_covariance", "SVPrior": "_sv_prior"}


def __getattr__(name: str) -> Any:
    if name not in _SKFOLIO_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("skfolio", name)
    return getattr(import_module(f"{__name__}.{_SKFOLIO_MODULES[name]}"), name)
