"""Run each estimator on real data that scikit-learn ships, and save a picture."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.cluster import KMeans
from sklearn.datasets import load_breast_cancer, load_digits, load_sample_image
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, minmax_scale

from sklearn_ladmpsap import (
    LatentLRR,
    LatentLRRClustering,
    NonnegativeMatrixCompleter,
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)
from sklearn_ladmpsap.plotting import GroupSelectionDisplay


def report(model, task, result):
    print(
        f"{type(model).__name__}: {task}\n  {result}\n"
        f"  objective {model.objective_:.6g}, at most {model.dual_gap_:.2g} above the "
        f"optimum, at iteration {model.n_iter_}\n",
        flush=True,
    )


def show(ax, image, title, **style):
    ax.imshow(image, **{"cmap": "gray"} | style)
    ax.set_title(title)
    ax.set_axis_off()


def select_measurements(ax):
    """Each column is one of three statistics of one of ten measurements."""
    data = load_breast_cancer()
    columns = np.arange(30).reshape(3, 10)
    measurements = [name.removeprefix("mean ") for name in data.feature_names[:10]]
    groups = dict(zip(measurements, columns.T, strict=True))
    groups |= zip(["all means", "all errors", "all worst values"], columns, strict=True)
    X, X_test, y, y_test = train_test_split(data.data, data.target, random_state=0)

    model = OverlapGroupLogisticRegression(groups, group_weights="sqrt_size")
    search = GridSearchCV(
        make_pipeline(StandardScaler(), model),
        {"overlapgrouplogisticregression__alpha": [0.1, 0.05, 0.02]},
    ).fit(X, y)
    model = search.best_estimator_[-1]
    report(
        model,
        "breast cancer, columns grouped by measurement and by statistic",
        f"test accuracy {search.score(X_test, y_test):.1%} from "
        f"{model.get_support().sum()} of 30 columns, at alpha={model.alpha}",
    )

    model = OverlapGroupLogisticRegressionCV(
        groups, overlap="latent", group_weights="sqrt_size", alphas=12, eps=0.05
    )
    pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
    report(
        model,
        "the same, keeping whole groups",
        f"test accuracy {pipeline.score(X_test, y_test):.1%} from: "
        + ", ".join(model.selected_groups_),
    )
    GroupSelectionDisplay.from_estimator(pipeline, ax=ax)
    ax.set_title(f"Breast cancer: {ax.get_title()}")


def inpaint(damaged_ax, filled_ax):
    photograph = load_sample_image("china.jpg").mean(axis=2)[::2, ::2] / 255
    hidden = np.random.default_rng(0).random(photograph.shape) < 0.5
    damaged = np.where(hidden, np.nan, photograph)
    search = GridSearchCV(
        NonnegativeMatrixCompleter(random_state=0), {"alpha": [2, 1, 0.5]}, cv=3
    )
    filled = search.fit(damaged).transform(damaged)

    def rmse(estimate):
        return np.sqrt(np.mean((estimate - photograph)[hidden] ** 2))

    report(
        search.best_estimator_,
        "a photograph with half its pixels hidden",
        f"RMSE {rmse(filled):.3f} on them, against "
        f"{rmse(np.nanmean(damaged, axis=0)):.3f} for column means",
    )
    show(damaged_ax, np.nan_to_num(damaged), "Half the pixels", vmin=0, vmax=1)
    show(filled_ax, filled, "Completed", vmin=0, vmax=1)


def tile(digits):
    """Lay out an array of shape (rows, columns, 64) as one image."""
    return np.block([[np.pad(d.reshape(8, 8), 1) for d in row] for row in digits])


def cluster_digits(ax):
    X, y = load_digits(return_X_y=True)
    model = LatentLRRClustering(10)
    labels = model.fit_predict(X)
    rival = KMeans(10, random_state=0).fit_predict(X)
    report(
        model,
        "the ten digits, without their labels",
        f"adjusted Rand index {adjusted_rand_score(y, labels):.2f}, against "
        f"{adjusted_rand_score(y, rival):.2f} for k-means",
    )
    rows = [np.resize(X[labels == label], (16, 64)) for label in np.unique(labels)]
    show(ax, tile(rows), "Digits: a row for each cluster", cmap="gray_r")


def classify_lit_digits(ax):
    """Add a random ramp of light to each digit, as a lamp at its side would."""
    digits, y = load_digits(return_X_y=True)
    ramps = np.mgrid[-1:1:8j, -1:1:8j].reshape(2, 64)
    lit = digits + np.random.default_rng(0).normal(0, 16, (len(y), 2)) @ ramps
    model, results = LatentLRR(), []
    for name, images in ("as they are", digits), ("unevenly lit", lit):
        X, X_test, t, t_test = train_test_split(
            images, y, train_size=200, random_state=0
        )
        ours, pixels = (
            make_pipeline(*steps, KNeighborsClassifier(1))
            .fit(X, t)
            .score(X_test, t_test)
            for steps in ([model], [])
        )
        results.append(
            f"{name}: test accuracy {ours:.1%}, against {pixels:.1%} on the pixels"
        )
    report(
        model, "features of digits, fed to a nearest neighbour", "\n  ".join(results)
    )
    parts = minmax_scale(np.vstack([X_test[:16], model.transform(X_test[:16])]), axis=1)
    rows = parts.reshape(2, 2, 8, 64).swapaxes(0, 1).reshape(4, 8, 64)
    show(ax, tile(rows), "Unevenly lit digits, each above its features", cmap="gray_r")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default="build/demo.png")
    picture = parser.parse_args().picture

    figure = Figure(figsize=(14, 6), layout="constrained")
    axes = figure.subplot_mosaic("abc;ade", width_ratios=[1.2, 1, 1])
    select_measurements(axes["a"])
    inpaint(axes["b"], axes["c"])
    cluster_digits(axes["d"])
    classify_lit_digits(axes["e"])
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture)
    print(f"Saved {picture}")
