"""What the files of particular programs need, beyond the general rules."""

import re
from dataclasses import replace
from os.path import commonprefix
from pathlib import Path

import numpy as np

from ._values import Table

# HTSeq, STAR and people add rows that count reads of no gene, or of all.
TALLY = re.compile(
    r"(?i)(__|N_)?(no_?feature|ambiguous|too_low_aQual|not_aligned|unmapped"
    r"|alignment_not_unique|multimapping)|(grand )?totals?:?"
)
#: STAR's three ways to count one sample, as the Genomic Data Commons heads them.
STRANDS = ["unstranded", "stranded_first", "stranded_second"]
# A library is stranded if one strand has this share of the reads of both.
_STRANDED_SHARE = 0.8
# The counts in the file of one sample, from salmon, RSEM and kallisto.
_COUNTS = {"NumReads", "expected_count", "est_counts"}
# MaxQuant and FragPipe have several columns a sample. The best kind comes first.
_INTENSITIES = [
    re.compile(r"LFQ[ .]intensity[ .](.+)"),
    re.compile(r"(.+) MaxLFQ Intensity"),
    re.compile(r"Reporter[ .]intensity[ .]corrected[ .](.+)"),
    re.compile(r"Intensity[ .](.+)"),
]
_PROTEINS = re.compile(r"(?i)(Majority.)?protein.IDs?")
_FLAGS = re.compile(r"(?i)Reverse|(Potential.)?contaminant|Only.identified.by.site")
_ALIGNMENT = re.compile(
    r"(?i)([._]?(Aligned|sortedByCoord|out|sorted|markdup|dedup))*\.(bam|sam|cram)$"
)
_COUNT_FILES = (
    "*ReadsPerGene.out.tab*",
    "*.genes.results*",
    "quant.genes.sf",
    "quant.sf",
)
_FILE_ENDING = re.compile(
    r"(?i)([._]?(ReadsPerGene|out|htseq|counts?|genes|results))*(\.(?!\d)\w+)?(\.gz)?$"
)


def intensity_columns(headings: list[str]) -> dict[int, str]:
    """Return the column and the sample of each intensity, in a table of proteins."""
    for k, kind in enumerate(_INTENSITIES):
        found = {j: x[1] for j, x in enumerate(map(kind.fullmatch, headings)) if x}
        if found and (k == 0 or any(map(_PROTEINS.fullmatch, headings))):
            return found
    return {}


def clean_proteins(table: Table, notes: list[str]) -> Table:
    """Drop decoys and contaminants, name each group by its first, and mark the gaps."""
    flags = [j for j, name in enumerate(table.headings) if _FLAGS.fullmatch(name)]
    flagged = (table.labels[:, flags] == "+").any(axis=1)
    notes.append(
        f"The values are protein intensities, and 0 is a gap. Left out {flagged.sum()} "
        "decoys, contaminants and proteins identified only by a site."
    )
    table = table.take(~flagged)
    if "Fasta headers" in table.headings and "Gene names" not in table.headings:
        fasta = table.labels[:, table.headings.index("Fasta headers")]
        genes = [
            x[1] if (x := re.search(r" GN=([^ ;]+)", text)) else "" for text in fasta
        ]
        if any(genes):
            labels = np.column_stack([table.labels, np.array(genes, dtype=object)])
            table = replace(
                table, headings=[*table.headings, "Gene names"], labels=labels
            )
    first = np.frompyfunc(lambda names: names.partition(";")[0], 1, 1)
    values = np.where(table.values == 0, np.nan, table.values)
    return replace(table, labels=first(table.labels), values=values)


def columns_of_one_sample(headings: list[str]) -> list[int]:
    """Return the columns of counts, if the file is known to hold a single sample."""
    if set(STRANDS) <= set(headings):
        return [*map(headings.index, STRANDS)]
    counts = [j for j, name in enumerate(headings) if name in _COUNTS]
    return counts if len(counts) == 1 else []


def choose_strand(table: Table, notes: list[str]) -> Table:
    """Keep the one of STAR's three columns that suits the library."""
    _, first, second = np.nansum(table.values, axis=0)
    stranded = max(first, second) > _STRANDED_SHARE * (first + second)
    j = (1 if first > second else 2) if stranded else 0
    notes.append(f"Of STAR's three counts, took {STRANDS[j]!r}.")
    return replace(table, samples=[STRANDS[j]], values=table.values[:, [j]])


def drop_tallies(table: Table, notes: list[str]) -> Table:
    """Drop the rows that are no genes, and a last row that sums the others."""
    tallies = np.array([bool(TALLY.fullmatch(name)) for name in table.labels[:, 0]])
    values = table.values
    # Among a few rows of few samples, a sum could be a coincidence.
    if len(values) > 5 and values[-1].min() > 0:
        tallies[-1] |= np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-6)
    if tallies.any():
        names = ", ".join(map(repr, table.labels[tallies, 0][:9]))
        notes.append(f"Left out the tallies {names}.")
    return table.take(~tallies)


def samples_of_paths(paths: list[str]) -> list[str]:
    """Shorten the paths of alignments, as featureCounts heads its columns, to ids."""
    if not all(map(_ALIGNMENT.search, paths)):
        return paths
    parts = [re.split(r"[/\\]", _ALIGNMENT.sub("", path)) for path in paths]
    names = [steps[-1] for steps in parts]
    if len(set(names)) < len(set(paths)) or not all(names):  # The folders tell.
        start = len(commonprefix(parts))
        end = len(commonprefix([steps[::-1] for steps in parts]))
        names = ["/".join(steps[start : len(steps) - end]) for steps in parts]
    return names if len(set(names)) == len(set(paths)) and all(names) else paths


def count_files(folder: Path) -> list[Path]:
    """Return the files of counts in a folder, without the logs that lie beside them."""
    for pattern in _COUNT_FILES:
        if paths := [*folder.glob(pattern), *folder.glob(f"*/{pattern}")]:
            return sorted(paths)
    files = (x for x in folder.iterdir() if x.is_file() and x.name[0] != ".")
    return sorted(x for x in files if x.suffix != ".summary")


def sample_of_file(path: Path) -> str:
    """Name the single sample of a file after the file, or after its folder."""
    name = _FILE_ENDING.sub("", path.name, count=1)
    return path.resolve().parent.name if name in ("", "quant", "abundance") else name
