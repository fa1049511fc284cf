"""Draw the README's picture: python examples/readme_picture.py docs/microsoft.png."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skfolio.datasets import load_sp500_dataset

import sksv

returns = np.log(load_sp500_dataset()["MSFT"]).diff()
train, test = returns["2000":"2007"], returns["2008":"2013-08-01"]
model = sksv.SVsp(leverage=True, fit_mean=True, penalty="log-ratio").fit(train)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 3.6), width_ratios=[2.2, 1], layout="constrained"
)
sksv.plot.value_at_risk(model, test, history=train, ax=left)
left.set_title("Microsoft: one-day forecasts from a fit on 2000 to 2007")
sksv.plot.density(model, ax=right)
right.set_title("The fitted density")
figure.savefig(sys.argv[1], dpi=100)
