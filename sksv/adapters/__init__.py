"""Bridges to other packages. ``Garch`` needs arch, and ``SVCovariance`` needs skfolio."""

from typing import TYPE_CHECKING, Any

from sksv._optional import require
from sksv.adapters._garch import Garch

if TYPE_CHECKING:
    from sksv.adapters._sv_covariance import SVCovariance

__all__ = ["Garch", "SVCovariance"]


def __getattr__(name: str) -> Any:
    # Its base class is skfolio's, so it cannot even be defined without that package.
    if name != "SVCovariance":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("skfolio", name)
    from sksv.adapters._sv_covariance import SVCovariance

    return SVCovariance
