"""Race AutoSV against three GARCH models on the S&P 500, with quarterly refits."""

from arch.data import sp500

from sksv import AutoSV, OHLCReturns, compare
from sksv.adapters import Garch

rows = OHLCReturns().fit_transform(sp500.load())
models = {
    "AutoSV": AutoSV(),
    "AutoSV + range": AutoSV(measures=["range"]),
    "GARCH-t": Garch(dist="t"),
    "GJR": Garch(o=1, dist="skewt"),
    "EGARCH": Garch(vol="EGARCH", o=1, dist="skewt"),
}
result = compare(models, rows[:"2010"], rows["2011":], refit_every=63, window=2000, n_jobs=-1)
print(result, result.mcs(), sep="\n\n")
