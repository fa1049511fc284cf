"""Draw the README's picture: python examples/readme_picture.py docs/gain.png."""

import sys

import matplotlib.pyplot as plt
from arch.data import nasdaq

from sksv import AutoSV, OHLCReturns, compare, plot
from sksv.adapters import Garch

rows = OHLCReturns().fit_transform(nasdaq.load())
models = {
    "AutoSV with the day's range": AutoSV(measures=["range"]),
    "AutoSV": AutoSV(),
    "EGARCH skew-t": Garch(vol="EGARCH", o=1, dist="skewt"),
    "GJR skew-t": Garch(o=1, dist="skewt"),
    "GARCH-t": Garch(dist="t"),
}
result = compare(models, rows[:"2006"], rows["2007":], refit_every=252, window=2000, n_jobs=-1)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 3.8), width_ratios=[1.6, 1], layout="constrained"
)
plot.cumulative_score(result, "GARCH-t", ax=left)
left.set_title("Nasdaq: one-day forecasts, refitted each year")
model = AutoSV(measures=["range"]).fit(rows["2011":])
plot.forecast(model, rows["2011":], 21, cumulative=True, levels=[0.5, 0.98], ax=right)
right.set_title("The month after the data")
figure.savefig(sys.argv[1], dpi=100)
