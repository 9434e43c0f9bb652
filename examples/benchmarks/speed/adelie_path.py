"""adelie's side of race_adelie.py, which runs it in an environment with NumPy 1.

It reads the problem from the file named first, and writes to the one named second.
"""

import sys
import time

import adelie
import numpy as np


def family(loss, rows):
    if loss == "cox":
        stop, status = given["time"][rows], given["event"][rows].astype(float)
        return adelie.glm.cox(np.full(rows.size, -1.0), stop, status)
    y = given["y"][rows].astype(float)
    return (adelie.glm.binomial if loss == "logistic" else adelie.glm.gaussian)(y)


given = dict(np.load(sys.argv[1]))
loss, fold, sizes = str(given["loss"]), given["fold"], given["sizes"]
began = time.perf_counter()
# A latent part is a copy of its group's columns.
copies = given["X"][:, given["members"]]
scores = np.full((fold.max() + 2, given["alphas"].size, fold.size), np.nan)
for k in range(len(scores)):  # The last one holds no row out.
    (rows,) = (fold != k).nonzero()
    state = adelie.grpnet(
        np.asfortranarray(copies[rows]),
        family(loss, rows),
        groups=sizes.cumsum() - sizes,
        penalty=np.sqrt(sizes),
        lmda_path=given["alphas"],
        intercept=loss != "cox",
        early_exit=False,
        progress_bar=False,
    )
    path = state.betas @ copies.T + state.intercepts[:, None]
    scores[k, : len(path)] = path
np.savez(sys.argv[2], scores=scores, seconds=time.perf_counter() - began)
