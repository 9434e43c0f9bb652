"""Analyse pathways, run the other models on scikit-learn's data, and save a picture."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import zoom
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, load_sample_image
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import minmax_scale

from sklearn_ladmpsap import (
    LatentLRR,
    LatentLRRClustering,
    NonnegativeMatrixCompleter,
    PathwayClassifier,
)
from sklearn_ladmpsap.command._arguments import make_parser
from sklearn_ladmpsap.command._inputs import Inputs, read_inputs
from sklearn_ladmpsap.datasets import make_pathway_study
from sklearn_ladmpsap.pathways import pathway_report
from sklearn_ladmpsap.plotting import PathwayDisplay, PathwayHeatmapDisplay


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


def generate_study():
    X, y, gene_sets, planted = make_pathway_study(random_state=0)
    print(
        f"No files were given, so this study is generated: {len(X)} samples, "
        f"{X.shape[1]} genes,\nand {len(gene_sets)} pathways, of which "
        f"{', '.join(planted)} are planted.\n"
        'For your own: make demo FILES="expression.gct phenotype.cls sets.gmt"\n'
    )
    return Inputs(PathwayClassifier(gene_sets), X, y)


def find_pathways(files, figure):
    study = (
        read_inputs(make_parser().parse_intermixed_args(files))
        if files
        else generate_study()
    )
    model, X, y, groups, contrast = study
    sets, shared = (
        model.gene_sets,
        {"covariates": model.covariates, "counts": model.counts},
    )
    table = pathway_report(X, y, sets, groups=groups, contrast=contrast, **shared)
    if table.empty:
        raise ValueError("No gene set has enough of its genes in the table.")
    print(
        f"pathway_report: {(table['fdr'] <= 0.05).sum()} of {len(table)} pathways "
        "stand out at an FDR of 5%\n"
        f"{table[['name', 'size', 'direction', 'effect', 'fdr']].head(6).round(4)}\n",
        flush=True,
    )
    dots, genes = figure.subplots(1, 2)
    PathwayDisplay.from_report(table, max_sets=12, ax=dots)
    PathwayHeatmapDisplay.from_expression(
        X, y, sets, table["name"].iloc[0], max_genes=25, ax=genes, **shared
    )
    if not files:
        names = ", ".join(model.fit(X, y).selected_groups_)
        report(model, "predicting the same classes", f"it selects {names}")
    source = Path(files[0]).name if files else "generated data with planted pathways"
    figure.suptitle(f"Pathway analysis of {source}", parse_math=False)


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
    """Lay out an array of shape (rows, columns, pixels) as one image."""
    side = round(digits.shape[-1] ** 0.5)
    return np.block([[np.pad(d.reshape(side, -1), 1) for d in row] for row in digits])


def cluster_damaged_digits(damaged_ax, repaired_ax):
    """Clean data needs no iteration, so a fifth of the pixels are spoilt."""
    digits, y = load_digits(return_X_y=True)
    large = zoom(digits[:600].reshape(-1, 8, 8), (1, 2.5, 2.5), order=1)
    clean, y = large.reshape(600, -1), y[:600]
    rng = np.random.default_rng(0)
    spoilt = rng.random(clean.shape) < 0.2
    X = np.where(spoilt, 24 * rng.integers(2, size=clean.shape), clean)
    model = LatentLRRClustering(10).fit(X)
    rival = KMeans(10, random_state=0).fit_predict(X)
    repaired = X - model.error_

    def rmse(images):
        return np.sqrt(np.mean((images - clean) ** 2))

    report(
        model,
        "digits with a fifth of their pixels spoilt, without their labels",
        f"taking out the error lowers the RMSE from {rmse(X):.1f} to "
        f"{rmse(repaired):.1f}\n"
        f"  adjusted Rand index {adjusted_rand_score(y, model.labels_):.2f}, against "
        f"{adjusted_rand_score(y, rival):.2f} for k-means",
    )
    shown = np.array(
        [np.resize(np.flatnonzero(model.labels_ == k), 10) for k in range(10)]
    )
    style = {"cmap": "gray_r", "vmin": 0, "vmax": 16}
    show(damaged_ax, tile(X[shown]), "Spoilt digits: a row for each cluster", **style)
    show(repaired_ax, tile(repaired[shown]), "Repaired by latent LRR", **style)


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
    show(ax, tile(rows), "Lit digits, each above its features", cmap="gray_r")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", type=Path, default="build/demo.png")
    parser.add_argument(
        "--files",
        nargs=argparse.REMAINDER,
        help="your own study, as ladmpsap-pathways takes it; else one is generated",
    )
    args = parser.parse_args()
    picture = args.picture

    figure = Figure(figsize=(15, 8), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=[5, 3])
    try:
        find_pathways(args.files, top)
    except (OSError, ValueError) as error:
        parser.exit(1, f"Error: {error}\n")
    axes = bottom.subplots(1, 5)
    inpaint(axes[0], axes[1])
    cluster_damaged_digits(axes[2], axes[3])
    classify_lit_digits(axes[4])
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture)
    print(f"Saved {picture}")
