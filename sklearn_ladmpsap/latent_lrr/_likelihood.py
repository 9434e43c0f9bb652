"""How well a labelling explains the rows, whatever graph it came from."""

from __future__ import annotations

import itertools
import math

import numpy as np


def misfit(points: np.ndarray, labels: np.ndarray) -> float:
    """Return the rows' mean coding length under one centred Gaussian per cluster.

    The Gaussians include noise of variance 1 along every axis (Ma et al., 2007).
    """
    return sum(_cost(points, labels == label) for label in np.unique(labels))


def merge(points: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Join the two clusters that raise the misfit least, until few enough are left."""
    labels = labels.copy()
    own = {a: _cost(points, labels == a) for a in np.unique(labels)}
    joint: dict[tuple[int, int], float] = {}
    while len(own) > n_clusters:
        for a, b in itertools.combinations(own, 2):
            if (a, b) not in joint:
                joint[a, b] = _cost(points, (labels == a) | (labels == b))
        a, b = min(joint, key=lambda pair: joint[pair] - own[pair[0]] - own[pair[1]])
        labels[labels == b], own[a] = a, joint[a, b]
        del own[b]
        joint = {pair: cost for pair, cost in joint.items() if not {a, b} & {*pair}}
    return labels


def _cost(points: np.ndarray, members: np.ndarray) -> float:
    part = points[members]
    size, share = len(part), len(part) / len(points)
    gram = part @ part.T if size < part.shape[1] else part.T @ part
    volume = np.linalg.slogdet(np.eye(len(gram)) + gram / size)[1]
    return share * (volume / 2 - math.log(share))
