"""
Pooling several imputations
===========================

A test on a filled table takes the fills for measurements, so its intervals are too
narrow. Here 300 generated proteins are measured in six controls and six treated
samples. The faintest values go undetected, and others are lost at random. Ten
imputations, pooled by Rubin's rules, give each fold change an honest interval.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sklearn_ladmpsap import NonnegativeMatrixCompleter

rng = np.random.default_rng(0)
treated = np.repeat([False, True], 6)
changes = rng.normal(0, 0.5, 300)
logs = rng.normal(23, 1.5, 300) + np.outer(treated, changes)
logs += rng.normal(0, 0.5, logs.shape)
X = np.where((logs < 21.5) | (rng.random(logs.shape) < 0.25), 0, 2**logs)
is_seen = np.count_nonzero(X, axis=0) >= 3
X, changes = X[:, is_seen], changes[is_seen]


def fold_changes(**options):
    """Fill X, and return each protein's log fold change and its squared error."""
    model = NonnegativeMatrixCompleter(missing_values=0, detection_limit="auto")
    filled = np.log2(model.set_params(**options).fit_transform(X))
    a, b = filled[treated], filled[~treated]
    return a.mean(0) - b.mean(0), (a.var(0, ddof=1) + b.var(0, ddof=1)) / 6


# %%
# Each ``random_state`` gives one imputation. Rubin's rules average the estimates, and
# add the variance between the imputations to the mean variance within them. The
# degrees of freedom are left at the complete table's 10, for simplicity.

estimates, variances = np.stack(
    [fold_changes(sample_posterior=True, random_state=seed) for seed in range(10)], 1
)
pooled = estimates.mean(0), variances.mean(0) + (1 + 1 / 10) * estimates.var(0, ddof=1)
results = {"One fill by the means": fold_changes(), "Ten draws, pooled": pooled}

# %%
# The more gaps a protein has, the more often the single fill's interval misses. The
# pooled intervals err on the wide side.

n_gaps = np.count_nonzero(X == 0, axis=0)
groups = {
    "0 to 2": n_gaps <= 2,
    "3 or 4": (n_gaps > 2) & (n_gaps < 5),
    "5 to 9": n_gaps >= 5,
}
figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for label, (estimate, variance) in results.items():
    is_inside = np.abs(estimate - changes) < stats.t.ppf(0.95, 10) * np.sqrt(variance)
    shares = [100 * is_inside[group].mean() for group in groups.values()]
    ax.plot(list(groups), shares, "o-", label=label)
ax.axhline(90, color="grey", linestyle=":", label="Nominal")
ax.set(xlabel="Gaps among 12 samples", ylabel="90% intervals that hold the truth (%)")
ax.legend()
plt.show()
