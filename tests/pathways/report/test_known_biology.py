"""Public studies, from their published counts, at an FDR of 5%."""

import re

import numpy as np
import pytest

from sklearn_ladmpsap.pathways import pathway_report

pytestmark = pytest.mark.slow


def found(table):
    rows = table[table["fdr"] <= 0.05]
    return dict(
        zip(rows["name"].str.removeprefix("HALLMARK_"), rows["direction"], strict=True)
    )


def test_dexamethasone_changes_tnf_signalling_and_every_sign_has_one_meaning(
    published, hallmark
):
    X, samples = published("airway")
    table = pathway_report(X, samples["dex"], hallmark, groups=samples["celltype"])
    assert len(found(table)) >= 5 and "TNFA_SIGNALING_VIA_NFKB" in found(table)
    assert table.attrs["contrast"] == "positive: higher in treated than in control"
    signs = set(re.findall(r"(\S+) \((.)\)", ", ".join(table["top_genes"])))
    assert len(signs) == len(dict(signs)) and dict(signs)["DUSP1"] == "+"
    directed = table[table["direction"] != "mixed"]
    assert (
        (directed["direction"] == "up in treated") == (directed["signed_effect"] > 0)
    ).all()


@pytest.mark.parametrize("adjusted", [False, True])
def test_basal_cells_are_mesenchymal(adjusted, published, hallmark):
    X, samples = published("mammary")
    covariates = samples[["status"]] if adjusted else None
    table = pathway_report(X, samples["cell"], hallmark, covariates=covariates)
    assert [*found(table).items()][0] == (
        "EPITHELIAL_MESENCHYMAL_TRANSITION",
        "up in basal",
    )


@pytest.mark.filterwarnings("ignore:Sequencing depth follows")
def test_lactating_cells_make_cholesterol_although_milk_takes_most_reads(
    published, hallmark
):
    X, samples = published("mammary")
    rows = (samples["cell"] == "luminal") & (samples["status"] != "virgin")
    table = pathway_report(X[rows], samples["status"][rows], hallmark)
    assert found(table)["CHOLESTEROL_HOMEOSTASIS"].startswith("up in lactat")
    assert abs(table["signed_effect"].median()) < 0.1


def test_random_sets_of_expressed_genes_do_not_stand_out(published):
    X, samples = published("mammary")
    rng, genes = np.random.default_rng(0), X.columns[X.mean() > 500]
    sets = {g: list(rng.choice(genes, 100, replace=False)) for g in range(50)}
    assert pathway_report(X, samples["cell"], sets)["fdr"].min() > 0.05


@pytest.mark.parametrize("name", ["blca", "kich", "ucec"])
def test_tumours_differ_from_their_normal_tissue(name, expression, hallmark):
    X, data = expression(f"rnaseq/tcga_{name}_pairs")
    sets = found(pathway_report(X, data["y"], hallmark, groups=data["patient"]))
    assert len(sets) >= 5
    assert name == "kich" or sets["E2F_TARGETS"] == "up in 1"


def test_the_oestrogen_sets_come_first_for_receptor_status(expression, hallmark):
    X, data = expression("cohorts/tcga_brca_er")
    first = [*found(pathway_report(X, data["y"], hallmark))][:2]
    assert sorted(first) == ["ESTROGEN_RESPONSE_EARLY", "ESTROGEN_RESPONSE_LATE"]
