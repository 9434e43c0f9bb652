"""Run the installed command on a generated study, and check what it writes.

Run this with the Python of an environment that has the wheel and its ``plot`` extra.
"""

import json
import subprocess
import sysconfig
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from sklearn_ladmpsap.datasets import make_pathway_study


def check(folder):
    X, y, gene_sets, planted = make_pathway_study(n_planted=1, random_state=0)
    X.T.to_csv(folder / "x.csv", index_label="gene")
    pd.DataFrame({"arm": y}, X.index).to_csv(folder / "y.csv", index_label="sample")
    (folder / "sets.json").write_text(json.dumps(gene_sets))
    command = Path(sysconfig.get_path("scripts"), "ladmpsap-pathways")

    subprocess.run([command, "x.csv", "y.csv", "sets.json"], cwd=folder, check=True)
    results = folder / "pathways"
    assert pd.read_csv(results / "report.csv")["name"][0] == planted[0]
    assert (results / "dot_plot.png").is_file()
    versions = json.loads((results / "settings.json").read_text())["versions"]
    assert versions["sklearn-ladmpsap"] == version("sklearn-ladmpsap")
    failed = subprocess.run([command, "y.csv", "x.csv", "sets.json"], cwd=folder)
    assert failed.returncode == 1


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        check(Path(name))
