"""The other packages' models that the benchmarks measure against."""

from importlib.util import find_spec

from sksv.adapters import Garch

PEERS = {
    "GARCH-t": Garch(dist="t"),
    "GJR skew-t": Garch(o=1, dist="skewt"),
    "EGARCH skew-t": Garch(vol="EGARCH", o=1, dist="skewt"),
}


def check_peer(package):
    """Tell whether a package of the benchmarks extra is installed, and say so if it is not."""
    is_installed = find_spec(package.replace("-", "_")) is not None
    if not is_installed:
        print(f'{package} is not installed, so it is left out: pip install ".[benchmarks]"')
    return is_installed
