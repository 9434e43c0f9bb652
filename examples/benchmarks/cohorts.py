"""The public expression studies, as a user would give them to a pathway estimator."""

import warnings

import numpy as np
import pandas as pd

from examples.benchmarks.harness import data_folder, load
from sklearn_ladmpsap.gene_sets import (
    read_cls,
    read_expression,
    read_gct,
    read_gmt,
    read_samples,
)

TWO_CLASSES = {
    "p53": "p53",
    "van 't Veer": "vantveer2002_breast",
    "Leukaemia": "gsea_leukemia",
    "BCR/ABL": "all_bcrabl",
    "TCGA ER": "tcga_brca_er",
    "TCGA PIK3CA": "tcga_brca_pik3ca",
}
SURVIVAL = {
    "Breast, relapse": "breast_chemo_drfs",
    "Breast, Duke": "breast_gse3143",
    "Lymphoma, CHOP": "dlbcl_chop",
    "Lymphoma, R-CHOP": "dlbcl_rchop",
    "Ovarian": "ovarian_gse51088",
    "Glioma": "tcga_glioma_os",
    "Liver": "tcga_lihc_os",
}
COMPARISONS = {
    "Airway, dexamethasone": "airway",
    "Mammary, basal cells": "mammary",
    "Bladder cancer": "tcga_blca_pairs",
    "Kidney cancer, TCGA": "tcga_kich_pairs",
    "Endometrial cancer": "tcga_ucec_pairs",
    "Alzheimer's": "GSE1297",
    "Parkinson's": "GSE20291",
    "Cardiomyopathy": "GSE3585",
    "Myeloid leukaemia": "GSE14924_CD4",
    "Colorectal cancer": "GSE4107",
    "Kidney cancer, GEO": "GSE781",
    "Thyroid cancer": "GSE3678",
    "Endometrial disease": "GSE7305",
}


def hallmark():
    return read_gmt(data_folder("gmt") / "h.all.v7.0.symbols.gmt")


def gene_ontology():
    return read_gmt(data_folder("gmt") / "enrichr.GO_Biological_Process_2021.gmt")


def cohort(name):
    """Logged X, y, and the study's own gene sets or else the Hallmark sets."""
    if name == "gsea_leukemia":
        folder = data_folder(name)
        X = read_gct(folder / "Leukemia_collapsed_symbols.gct")
        sets = read_gmt(folder / "c2.curated.old.gmt")
        return np.log2(X.clip(lower=1)), read_cls(folder / "Leukemia.cls"), sets
    if name in ("p53", "vantveer2002_breast"):
        data = load(name)
        X = np.log2(data["X"]) if name == "p53" else data["X"]
        members = np.split(data["group_indices"], data["group_indptr"][1:-1])
        sets = dict(zip(data["group_names"].tolist(), members, strict=True))
        return pd.DataFrame(X), data["y"], sets
    with np.load(data_folder("cohorts") / f"{name}.npz") as data:
        X = pd.DataFrame(data["X"].astype(float), columns=data["genes"].tolist())
        if "time" not in data:
            return X, data["y"], hallmark()
        outcome = [data["event"].astype(bool), data["time"]]
    return X, np.rec.fromarrays(outcome, names="event,time"), hallmark()


def named_p53():
    """The p53 study with its genes' names, and the whole collection of its sets."""
    X, y, _ = cohort("p53")
    X.columns = load("p53")["feature_names"].tolist()
    return X, y, read_gmt(data_folder("gmt") / "c2.curated.old.gmt")


def comparison(name):
    """X, two classes, and the patients if the samples are paired."""
    if name in ("airway", "mammary"):
        folder = data_folder("rnaseq")
        (counts,) = folder.glob(f"{name}_counts.*")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Some ids have no symbol.
            X = read_expression(counts, genes=folder / f"{name}_symbols.tsv.gz")
        samples = read_samples(folder / f"{name}_samples.csv").loc[X.index]
        if name == "airway":
            return (
                X,
                1 * (samples["dex"] == "treated").to_numpy(),
                samples["celltype"].to_numpy(),
            )
        return X, 1 * (samples["cell"] == "basal").to_numpy(), None
    with np.load(
        data_folder("disease" if "GSE" in name else "rnaseq") / f"{name}.npz"
    ) as data:
        X = pd.DataFrame(data["X"], columns=data["genes"].tolist())
        return X, data["y"], data.get("patient")


def permuted_labels(y, patients, rng):
    """Permute the labels, within each patient if there are any."""
    if patients is None:
        return rng.permutation(y)
    return pd.Series(y).groupby(patients).transform(rng.permutation).to_numpy()
