"""Reproduce the paper's two simulation studies, and its figure of fitted densities.

    python examples/paper/simulation.py [--runs 200] [--out figures]

Each run fits 3,000 returns and scores the next 1,000. The gap is a model's log-likelihood
there less the true model's.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import clone

from sksv import SV0, SVsp, SVt, datasets


def student_density(x):
    return stats.t.pdf(x, 10, 0, 0.02)


# Each design's simulator, its true density, and the paper's gaps for the first three models.
DESIGNS = {
    "skewed": (datasets.make_skewed, datasets.skewed_density, [-9.48, -9.14, -3.52]),
    "Student-t": (datasets.make_student, student_density, [-5.44, -0.62, -2.3]),
}
PAPERS = "SVsp(lam=1024, n_basis=31)"
MODELS = {
    "SV0": SV0(),
    "SVt": SVt(),
    PAPERS: SVsp(lam=1024, n_basis=31),
    "SVsp()": SVsp(),
    "SVsp(penalty='log-ratio')": SVsp(penalty="log-ratio"),
}
POINTS = np.linspace(-0.1, 0.1, 301)


def true_score(returns, density, phi=0.98, sigma=0.1):
    """The forward algorithm, written out, since sksv has no model with the skewed distribution."""
    g = np.linspace(-4, 4, 101)
    transition = stats.norm.pdf(g, phi * g[:, None], sigma)
    transition /= transition.sum(axis=1, keepdims=True)
    state = stats.norm.pdf(g, 0, sigma / np.sqrt(1 - phi**2))
    state /= state.sum()
    densities = density(returns[:, None] * np.exp(-g / 2)) * np.exp(-g / 2)
    score = 0.0
    for row in densities:
        likelihood = state @ row
        score += np.log(likelihood)
        state = (state * row / likelihood) @ transition
    return score


def one_run(design, seed):
    make, density, _ = DESIGNS[design]
    train, test = np.split(make(4000, random_state=seed), [3000])
    warnings.filterwarnings("ignore", "The estimate of nu is on a boundary")
    fits = {name: clone(model).fit(train) for name, model in MODELS.items()}
    truth = true_score(test, density)
    rows = [
        {"model": name, "gap": fit.score(test) - truth, "phi": fit.phi_, "sigma": fit.sigma_}
        for name, fit in fits.items()
    ]
    return rows, fits[PAPERS].innovation_.pdf(POINTS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("figures"))
    options = parser.parse_args()
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax, (design, (_, density, published)) in zip(axes, DESIGNS.items(), strict=True):
        jobs = (delayed(one_run)(design, seed) for seed in range(options.runs))
        rows, curves = zip(*Parallel(n_jobs=-1, verbose=1)(jobs), strict=True)
        runs = pd.DataFrame([row for run in rows for row in run]).groupby("model", sort=False)
        table = runs.agg({"gap": ["mean", "sem"], "phi": ["mean", "std"], "sigma": ["mean", "std"]})
        table.insert(0, ("gap", "paper"), pd.Series(published, list(MODELS)[:3]))
        print(f"\n{design} design, {options.runs} runs")
        print(table.round(3).to_string(na_rep=""))
        ax.plot(POINTS, np.transpose(curves), color="0.6", lw=0.3, alpha=0.5)
        ax.plot(POINTS, density(POINTS), color="red", label="true density")
        ax.set(title=f"{design} design: {PAPERS}", xlabel="innovation", ylabel="density")
        ax.locator_params(axis="x", nbins=5)
        ax.legend(frameon=False)
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "simulation.png", dpi=110)
