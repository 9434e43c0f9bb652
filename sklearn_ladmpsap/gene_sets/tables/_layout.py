"""Decide which way an expression table lies, and which of its columns hold values."""

import math
import re
from collections.abc import Collection

from ..._fitting import warn
from ..._matching._diagnosis import examples, identifier_kind
from .._numbers import is_missing, is_number
from .._text import Row, Text, split
from ._sheet import GENE_HEADING, SAMPLE_HEADING, Sheet, names_ids

# A column of numbers describes the genes if its heading consists of these words.
_ANNOTATION = re.compile(
    r"(?i)(?!(tx|base|fc)$)"
    r"(?:[\W_]*(?:gene|entrez|ncbi|hgnc|ensembl|transcript|tx|exon(?:ic)?|probe"
    r"|feature|tax(?:on)?|id|index|row|unnamed: \d+|chr(?:om(?:osome)?)?|seqnames?|name"
    r"|start|end|stop|position|strand|length|width|size|effective|bp|gc|content|percent"
    r"|base|mean|average|total|sum|log2?|fold|change|fc|p.?val(?:ue)?|padj|fdr"
    r"|detection)){1,4}[\W_]*"
)
# The evidence for an orientation, in units of a tenfold difference between the sides.
# Identifiers settle it. A heading may be left over from a transposition.
_BY_IDENTIFIERS, _BY_HEADING, _BY_VARIETY, _MOST_BY_SHAPE = 4, 2, 1, 3
_DOUBTFUL = math.log10(2)


def text_columns(sheet: Sheet, header: Row) -> tuple[list[int], list[int]]:
    """Return the columns that hold mostly text, and those that hold nothing."""
    width = len(header.cells)
    n_filled, n_text = [0] * width, [0] * width

    def count(row: Row, columns: Collection[int]) -> None:
        for j in columns:
            if j < len(row.cells) and not is_missing(cell := row.cells[j]):
                n_filled[j] += 1
                n_text[j] += not is_number(cell)

    for row in sheet.examined:
        count(row, range(width))
    if empty := [j for j in range(width) if not n_filled[j]]:
        for line in sheet.lines:
            count(split(line, sheet.separator), empty)
    return (
        [j for j in range(width) if 2 * n_text[j] > n_filled[j]],
        [j for j in empty if not n_filled[j]],
    )


def has_genes_in_rows(
    sheet: Sheet, header: Row, labels: list[int], known: Collection[str], text: Text
) -> bool:
    """Weigh the identifiers on each side, the headings, and the table's shape."""
    named = set(labels)
    across = [name for j, name in enumerate(header.cells) if j not in named]
    columns = [
        [row.cells[j] for row in sheet.examined if j < len(row.cells)] for j in labels
    ]
    shape = math.log10(len(sheet.lines) / max(len(across), 1))
    score = min(max(shape, -_MOST_BY_SHAPE), _MOST_BY_SHAPE)
    down = max((_like_genes(x, known) for x in columns), key=abs, default=0)
    score += down - _like_genes(across, known)
    headings = [header.cells[j] for j in labels]
    score += _BY_HEADING * any(map(GENE_HEADING.fullmatch, headings))
    score -= _BY_HEADING * any(map(SAMPLE_HEADING.fullmatch, headings))
    if abs(score) < _DOUBTFUL:
        warn(
            f"Nothing shows whether the genes of {text.path} are its rows or its "
            f"columns. They were taken to be its {'rows' if score >= 0 else 'columns'}"
            ". To settle it, head the first column 'gene' or 'sample'.",
            UserWarning,
        )
    return score >= 0


def _like_genes(names: list[str], known: Collection[str]) -> float:
    """Return the evidence that names are genes; it is negative for samples."""
    names = names[:: max(len(names) // 1000, 1)]
    kinds = [*map(identifier_kind, names)]
    if 2 * kinds.count("sample names") > len(names):
        return -_BY_IDENTIFIERS
    # Plain numbers may be Entrez ids or samples, and a few samples may be called C3.
    n_ids = sum(
        kind not in ("gene symbols", "Entrez ids", "sample names") for kind in kinds
    )
    n_known = sum(name in known for name in names)
    if 2 * max(n_ids, n_known) > len(names) or n_known >= 20:
        return _BY_IDENTIFIERS
    # Samples are mostly numbered in a few series, and symbols are not.
    n_stems = len(set(map(_stem, names)))
    return _BY_VARIETY * (n_stems >= max(10, len(names) / 4))


def _stem(name: str) -> str:
    return re.sub(r"\d+", "", name)


def first_is_label(sheet: Sheet, header: Row, texts: list[int]) -> bool:
    """Say whether a first column of numbers holds ids, and not a sample's values."""
    corner = header.cells[0]
    if not corner or 1 in texts or names_ids(header) or _ANNOTATION.fullmatch(corner):
        return True
    ids = [row.cells[0] for row in sheet.examined]
    distinct = len(set(ids)) == len(ids) and all(map(str.isdecimal, ids))
    return distinct and not any(GENE_HEADING.fullmatch(header.cells[j]) for j in texts)


def sample_columns(
    header: Row, others: Collection[int], texts: list[int], text: Text
) -> list[int]:
    """Return the columns that are samples, of those that are not ``others``."""
    headings = header.cells
    numeric = [j for j in range(len(headings)) if j not in others]
    columns = [j for j in numeric if not _ANNOTATION.fullmatch(headings[j])]
    if not columns:
        return []
    # Annotation comes first, so numbers among its text are no samples either. But some
    # arrays' files have a column of text after every sample.
    middle = columns[len(columns) // 2]
    if not any(middle < j < columns[-1] for j in texts):
        last_text = max((j for j in texts if j < middle), default=-1)
        columns = [j for j in columns if j > last_text]
    doubtful = [
        headings[j]
        for j in sorted({*numeric} - {*columns})
        if j > columns[0] or not _ANNOTATION.fullmatch(headings[j])
    ]
    if doubtful:
        warn(
            f"{len(doubtful)} column(s) of numbers in {text.path}, such as "
            f"{examples(doubtful)}, were not taken for samples, because of their "
            "headings or because text follows them. If one is a sample, rename it and "
            "put it last.",
            UserWarning,
        )
    stems = {_stem(headings[j]) for j in columns} - {""}
    for j in texts:
        if j and (columns[0] < j < columns[-1] or _stem(headings[j]) in stems):
            warn(
                f"The column {headings[j]!r} of {text.path} holds mostly text, and was "
                "not taken for a sample.",
                UserWarning,
            )
            break
    if unnamed := [j for j in columns if not headings[j]]:
        raise ValueError(
            f"line {header.line} has no heading above the numbers in column "
            f"{unnamed[0] + 1}. Name that sample. If the headings stand one column "
            "too far left, as in R's files, move them."
        )
    return columns


def positions(headings: list[str], heading: str | None) -> list[int]:
    return [j for j, name in enumerate(headings) if name == heading]
