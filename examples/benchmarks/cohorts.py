"""The public expression studies, as a user would give them to a pathway estimator."""

import numpy as np
import pandas as pd

from examples.benchmarks.harness import data_folder, load
from sklearn_ladmpsap.gene_sets import read_cls, read_gct, read_gmt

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
