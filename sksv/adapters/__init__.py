"""Estimators that connect sksv to other packages.

``Garch`` is for arch, ``SVCovariance`` and ``SVPrior`` for skfolio, ``SVForecaster`` for sktime.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sksv._utils.optional import require
from sksv.adapters._arch.garch import Garch

if TYPE_CHECKING:
    from sksv.adapters._skfolio.sv_covariance import SVCovariance
    from sksv.adapters._skfolio.sv_prior import SVPrior
    from sksv.adapters._sktime.sv_forecaster import SVForecaster

__all__ = ["Garch", "SVCovariance", "SVForecaster", "SVPrior"]

# These classes inherit from an optional package, so each is imported only when it is first used.
_PACKAGE_AND_MODULE = {
    "SVCovariance": ("skfolio", "_skfolio.sv_covariance"),
    "SVForecaster": ("sktime", "_sktime.sv_forecaster"),
    "SVPrior": ("skfolio", "_skfolio.sv_prior"),
}


def __getattr__(name: str) -> type:
    if name not in _PACKAGE_AND_MODULE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    package, module = _PACKAGE_AND_MODULE[name]
    require(package, name)
    return getattr(import_module(f"{__name__}.{module}"), name)
