"""The GARCH models that the benchmarks measure against."""

from sksv.adapters import Garch

PEERS = {
    "GARCH-t": Garch(dist="t"),
    "GJR skew-t": Garch(o=1, dist="skewt"),
    "EGARCH skew-t": Garch(vol="EGARCH", o=1, dist="skewt"),
}
