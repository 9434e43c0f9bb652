"""The imputer on its defaults: tables, ratings and a photograph.

Tables are shuffled, entries are hidden at random, and each imputer is fitted on three
quarters of the rows and fills all of them. The rivals get standardised columns. The
five small tables average three seeds; signed ones are shifted to start at zero.
"Forest" is ``IterativeImputer`` with 20 extra trees for four rounds, after missForest.
Being slow, it runs only with 20% hidden. Errors on intensities are those of logarithms.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from sklearn import datasets
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.preprocessing import StandardScaler

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.harness import data_folder, load, timed
from sklearn_ladmpsap import NonnegativeMatrixCompleter

OURS = "NonnegativeMatrixCompleter"
RIVALS = {
    "KNNImputer": KNNImputer,
    "IterativeImputer": IterativeImputer,
    "Forest": lambda: IterativeImputer(
        ExtraTreesRegressor(20, max_features=0.5, random_state=0), max_iter=4
    ),
    "Column mean": SimpleImputer,
}
SMALL = {
    "iris": lambda: datasets.load_iris().data,
    "wine": lambda: datasets.load_wine().data,
    "breast cancer": lambda: datasets.load_breast_cancer().data,
    "diabetes": lambda: datasets.load_diabetes(scaled=False).data,
    "digits": lambda: datasets.load_digits().data,
}
TABLES = "ames batting concrete credit ionosphere meats mice_protein pbc_labs spam"
# None of these had a part in choosing the refit's constants.
WIDE = {
    "isolet": lambda: load("isolet")["X"],
    "yaleb10, every fourth pixel": lambda: load("yaleb10_48x42")["X"][:, ::4],
    "p53": lambda: np.log2(load("p53")["X"]),
    "van 't Veer": lambda: load("vantveer2002_breast")["X"],
}
# IterativeImputer fits a regression on all other columns for each one, ten times.
WIDEST_ITERATIVE = 100
FOREST_SHARE = 0.2
TABLE_METRIC = "By share hidden, RMSE on training/new rows, in standard deviations"


def real_table(name):
    with np.load(data_folder("tables") / f"{name}.npz") as arrays:
        return arrays["X"].astype(float)


def rmse(errors):
    return float(np.sqrt(np.mean(errors**2)))


def fill(method, X, cut):
    """Return X filled by an imputer fitted on the first rows, and if it converged."""
    if method == OURS:
        model = NonnegativeMatrixCompleter().fit(X[:cut])
        return model.transform(X), model.converged_
    scaler = StandardScaler().fit(X[:cut])
    Z, model = scaler.transform(X), RIVALS[method]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        filled = np.vstack([model.fit_transform(Z[:cut]), model.transform(Z[cut:])])
    return scaler.inverse_transform(filled), None


def trial(method, table, share, seed, units):
    """The errors on the training rows and on new rows, the time, and convergence."""
    rng = np.random.default_rng(seed)
    truth, cut = rng.permutation(table), 3 * len(table) // 4
    X = np.where(rng.random(truth.shape) < share, np.nan, truth)
    (filled, converged), seconds = timed(fill, method, X, cut)
    errors, hidden = (filled - truth) / units, np.isnan(X) & ~np.isnan(truth)
    parts = slice(cut), slice(cut, None)
    return *(rmse(errors[part][hidden[part]]) for part in parts), seconds, converged


def table_scores(name, table, share, n_seeds):
    table = table.astype(float) - min(np.nanmin(table), 0)
    deviations = np.nanstd(table, axis=0)
    units = np.where(deviations > 0, deviations, 1.0)
    for method in OURS, *RIVALS:
        is_wide = table.shape[1] > WIDEST_ITERATIVE
        if method == "IterativeImputer" and is_wide:
            continue
        if method == "Forest" and (is_wide or share != FOREST_SHARE):
            continue
        trials = [trial(method, table, share, seed, units) for seed in range(n_seeds)]
        *errors, seconds, converged = zip(*trials, strict=True)
        for rows, values in zip(("training", "new"), errors, strict=True):
            yield Score(
                f"Imputing tables: {rows} rows",
                TABLE_METRIC,
                False,
                f"{name}, {share:.0%}",
                method,
                float(np.mean(values)),
                float(np.mean(seconds)),
                all(converged) if method == OURS else None,
            )


def intensity_scores(name, truth):
    """Raw intensities, with a fifth hidden at random, or below detection limits."""
    units = np.log(truth).std(axis=0)
    at_random = np.random.default_rng(0).random(truth.shape) < 0.2
    lowest = truth < np.quantile(truth, 0.2, axis=0)
    lowest[:, 1::2] = False

    def ours(X, limit):
        model = NonnegativeMatrixCompleter(detection_limit=limit)
        return model.fit_transform(X), model.converged_

    def in_logs(method):
        return lambda X, _: (np.exp(fill(method, np.log(X), len(X) - 1)[0]), None)

    methods = {
        OURS: ours,
        "KNNImputer on logarithms": in_logs("KNNImputer"),
        "IterativeImputer on logarithms": in_logs("IterativeImputer"),
        "Column minimum": lambda X, _: (np.nanmin(X, axis=0), None),
    }
    for gaps, hidden, limit in (
        ("20% hidden", at_random, None),
        ("lowest fifth of every second column hidden", lowest, "min"),
    ):
        X = np.where(hidden, np.nan, truth)
        for method, impute in methods.items():
            (filled, converged), seconds = timed(impute, X, limit)
            yield Score(
                "Imputing intensities",
                "RMSE of the logarithm in standard deviations",
                False,
                f"{name}, {gaps}",
                method,
                rmse((np.log(filled / truth) / units)[hidden]),
                seconds,
                converged,
            )


def by_completer(train, rows, columns):
    model = NonnegativeMatrixCompleter(missing_values="unstored").fit(train)
    return model.predict_entries(rows, columns), model.converged_


def by_surprise(train, rows, columns):
    import pandas as pd
    from surprise import SVD, Dataset, Reader

    frame = pd.DataFrame({"user": train.row, "item": train.col, "rating": train.data})
    reader = Reader(rating_scale=(train.data.min(), train.data.max()))
    model = SVD(random_state=0)
    model.fit(Dataset.load_from_df(frame, reader).build_full_trainset())
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return np.array([model.predict(*pair).est for pair in pairs]), None


def by_averages(train, rows, columns):
    """The mean plus row and column offsets, each with a ridge of 5."""
    mean, (n, d) = train.data.mean(), train.shape
    of_rows, left = np.zeros(n), train.data - train.data.mean()
    for _ in range(10):
        of_columns = np.bincount(train.col, left - of_rows[train.row], d)
        of_columns /= np.bincount(train.col, minlength=d) + 5
        of_rows = np.bincount(train.row, left - of_columns[train.col], n)
        of_rows /= np.bincount(train.row, minlength=n) + 5
    return mean + of_rows[rows] + of_columns[columns], None


def rating_scores(name, user, item, rating, test):
    shape = user.max() + 1, item.max() + 1
    train = sp.coo_array(
        (rating[~test].astype(float), (user[~test], item[~test])), shape
    )
    methods = {
        OURS: by_completer,
        "Surprise SVD": by_surprise,
        "Row and column averages": by_averages,
    }
    for method, predict in methods.items():
        (found, converged), seconds = timed(predict, train, user[test], item[test])
        error = rmse(found - rating[test])
        yield Score("Ratings", "RMSE", False, name, method, error, seconds, converged)


def picture_scores(name, image):
    """The paper's protocol: rank 40, a fifth of the pixels, noise of 0.1."""
    U, s, Vt = np.linalg.svd(image / 255, full_matrices=False)
    truth, rng = U[:, :40] * s[:40] @ Vt[:40], np.random.default_rng(0)
    noisy = truth + 0.1 * rng.normal(size=truth.shape)
    X = np.where(rng.random(truth.shape) < 0.2, noisy, np.nan)

    def ours():
        model = NonnegativeMatrixCompleter().fit(X)
        return model.reconstruct(X), model.converged_

    def blurred():
        from scipy.ndimage import gaussian_filter

        parts = np.nan_to_num(X), 1.0 - np.isnan(X)
        return np.divide(*(gaussian_filter(part, 3) for part in parts)), None

    for method, restore in {OURS: ours, "Gaussian blur, 3 pixels": blurred}.items():
        (found, converged), seconds = timed(restore)
        psnr = -20 * float(np.log10(rmse(found - truth)))
        yield Score(
            "Inpainting", "PSNR, dB", True, name, method, psnr, seconds, converged
        )


def scores(quick: bool) -> Iterator[Score]:
    if quick:
        for name in "iris", "wine":
            yield from table_scores(name, SMALL[name](), 0.2, 1)
        cancer = SMALL["breast cancer"]()[:, :6]
        yield from intensity_scores("breast cancer, six columns", cancer)
        china = datasets.load_sample_image("china.jpg")[::3, ::3].mean(axis=2)
        yield from picture_scores("china", china)
        return
    for name, table in SMALL.items():
        for share in 0.1, 0.2, 0.4:
            yield from table_scores(name, table(), share, 3)
    for name in TABLES.split():
        table = real_table(name)
        table -= np.minimum(np.nanmin(table, axis=0), 0)
        yield from table_scores(name, table, 0.2, 1)
    yield from table_scores("jester5k", load("jester5k")["X"], 0.3, 1)
    for name, table in WIDE.items():
        yield from table_scores(name, table(), 0.2, 1)
    proteins = real_table("mice_protein")
    proteins = proteins[np.isnan(proteins).sum(axis=1) < proteins.shape[1] / 2]
    yield from intensity_scores("mice_protein", proteins[:, (proteins > 0).all(axis=0)])
    yield from rating_scores("movielens_small", **load("movielens_small"))
    yield from picture_scores("retina_1024", load("retina_1024")["image"])
