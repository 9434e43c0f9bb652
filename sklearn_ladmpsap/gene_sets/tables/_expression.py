"""Read an expression table, whichever program wrote it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._fitting import warn
from ..._matching._diagnosis import examples
from .._numbers import is_missing, is_number
from .._text import File, Row, Text, import_pandas, opened, split
from . import _genes, _layout, _pipelines
from ._gct import read_gct_table
from ._sheet import Sheet, read_sheet
from ._values import Table, read_rows

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# Logarithms of expression stay below this. Larger values can be added up.
_LARGEST_LOG = 50


class Expression(NamedTuple):
    """An expression table, and what was decided in reading it."""

    X: DataFrame
    #: The samples as the file names them, before paths and prefixes were removed.
    written: list[str]
    #: Whether the values are protein intensities, whose gaps are NaN.
    intensities: bool
    notes: list[str]


class _Read(NamedTuple):
    table: Table
    written: list[str]
    intensities: bool = False


def read_expression(
    path: File,
    *,
    genes: File | Mapping[Any, str] | Series | None = None,
    encoding: str | None = None,
) -> DataFrame:
    """Read an expression table into a DataFrame with a row per sample.

    The separator, the header, the decimal mark, the orientation and the columns of
    annotation are found from the file. It reads CSV, TSV and GCT, as featureCounts,
    salmon, HTSeq, STAR, cBioPortal, GEO and MaxQuant write them. It needs pandas. Read
    more in the :ref:`User Guide <gmt_files>`.

    Parameters
    ----------
    path : str or path-like
        The file, plain or compressed; or a folder with a file of counts per sample.
    genes : str, dict, Series or path-like, default=None
        The heading of the column that names the genes; by default a column of symbols,
        or else the first. Or a map from the file's ids to symbols, which may be the
        path of a two-column or ``.chip`` file. Ensembl's versions are ignored, and an
        id with several symbols takes the first. Genes that are left without a name are
        dropped, and a warning counts them.
    encoding : str, default=None
        The file's encoding; by default it is detected, as in :func:`read_gmt`.

    Returns
    -------
    X : DataFrame of shape (n_samples, n_genes)
        The values as floats, with NaN for the missing ones and for MaxQuant's zeros. A
        repeated gene has the sum of its rows if they are counts, and else their
        maximum. The path of a BAM file is shortened to its sample's name.

    Raises
    ------
    ValueError
        If the file is no such table, or could be read in two ways. The message gives
        the line.
    MemoryError
        If the table would not fit in memory.

    See Also
    --------
    read_samples : Read the table that describes the samples.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sklearn_ladmpsap.gene_sets import read_expression
    >>> lines = ["Geneid Length bam/a.bam bam/b.bam", "472 9168 10 20", "4609 2366 3 4"]
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "counts.txt")
    ...     _ = path.write_text("\\n".join(lines).replace(" ", "\\t"))
    ...     read_expression(path, genes={472: "ATM", 4609: "MYC"})
        ATM  MYC
    a  10.0  3.0
    b  20.0  4.0
    """
    return load_expression(path, genes, encoding).X


def load_expression(
    path: File,
    genes: Any,
    encoding: str | None,
    members: Collection[str] = (),
    counts: bool | None = None,
) -> Expression:
    """Read a table. The sets' ``members`` help to find the genes in it."""
    import_pandas("read_expression")
    path, notes = Path(path).expanduser(), list[str]()
    symbols = _genes.load_map(genes)
    known, heading = (members, genes) if symbols is None else (symbols, None)
    if path.is_dir():
        table, written, intensities = _read_folder(
            path, heading, known, encoding, notes
        )
    else:
        table, written, intensities = _read_file(path, heading, known, encoding, notes)
    try:
        column = _genes.choose_column(table.headings, table.labels, heading, known)
        if len(table.headings) > 1:
            notes.append(f"The genes are named by {table.headings[column]!r}.")
        if symbols is None:
            # NA is a gene of influenza, but R also writes it for every missing name.
            absent = table.labels[:, column] == "NA"
            if absent.sum() > 1 and len(table.headings) > 1:
                table.labels[absent, column] = ""
            table, names = _genes.drop_unnamed(table, column, path)
            names = _genes.known_parts(names, members) if members else names
        else:
            names = _genes.to_symbols(table.labels[:, column], symbols, path)
            table, names = table.take(names != ""), names[names != ""]
    except ValueError as error:
        raise ValueError(f"Cannot name the genes of {path}: {error}") from None
    if counts is None:
        repeats = len(set(names)) < len(names)
        counts = repeats and not intensities and can_be_added(table.values)
    X = _genes.as_frame(table, names, path, "sum" if counts else "max", tell=True)
    return Expression(X, written, intensities, [*dict.fromkeys(notes)])


def can_be_added(values: np.ndarray) -> bool:
    """Tell counts, also estimated or scaled ones, from logarithms."""
    if (values < 0).any():
        return False
    return bool((values > _LARGEST_LOG).any() or not (values % 1 > 0).any())


def _read_file(
    path: Path,
    heading: str | None,
    known: Collection[str],
    encoding: str | None,
    notes: list[str],
) -> _Read:
    with opened(path, "an expression table", encoding) as text:
        first = next(text.rows(), Row(1, [""], 1))
        if text.has_suffix(".gct") or first.cells in (["#1.2"], ["#1.3"]):
            table, _ = read_gct_table(text, find_notation=True)
            read = _Read(table, table.samples)
        else:
            read = _read_sheet(read_sheet(text), text, heading, known, notes)
        if not read.table.values.size:
            raise ValueError("no line has a gene's values.")
    read.table.warn_of_flaws(text, map("".join, read.table.labels[:, :2]))
    return read


def _read_sheet(
    sheet: Sheet,
    text: Text,
    heading: str | None,
    known: Collection[str],
    notes: list[str],
) -> _Read:
    sheet, header = _with_header(sheet, text)
    headings, width = header.cells, len(header.cells)

    def read(labels: Collection[int], samples: list[int]) -> Table:
        if not labels:
            raise ValueError(f"line {header.line} heads no column of names or ids.")
        if not samples:
            raise ValueError(
                f"line {header.line} heads no column of a sample's numbers, in "
                f"{headings[:9]}. Is this the table of samples?"
            )
        return read_rows(header, sheet.lines, sheet.separator, [*labels], samples)

    texts, empty = _layout.text_columns(sheet, header)
    if intensities := _pipelines.intensity_columns(headings):
        labels = {0, *texts, *empty, *_layout.positions(headings, heading)}
        table = read(sorted(labels - {*intensities}), [*intensities])
        proteins = replace(table, samples=[*intensities.values()])
        return _Read(_pipelines.clean_proteins(proteins, notes), table.samples, True)

    if 0 not in texts and _layout.first_is_label(sheet, header, texts):
        texts.insert(0, 0)
    if named := [headings[j] for j in empty if j and headings[j]]:
        warn(
            f"{len(named)} column(s) of {text.path} have no values, such as "
            f"{examples(named)}, and were left out.",
            UserWarning,
        )
    single = _pipelines.columns_of_one_sample(headings)
    others = {*texts, *empty, *_layout.positions(headings, heading)}
    if not (
        single
        or heading
        or len(others) == width
        or _layout.has_genes_in_rows(sheet, header, texts, known, text)
    ):
        notes.append("The table has a row per sample.")
        return _transposed(read(texts, [j for j in range(width) if j not in others]))

    samples = single or _layout.sample_columns(header, others, texts, text)
    labels = {*range(width)} - {*samples} - ({*empty} - {0})
    table = _pipelines.drop_tallies(read(sorted(labels), samples), notes)
    if len(table.headings) > 1:
        notes.append(f"These columns are not samples: {table.headings[:20]}.")
    if len(single) > 1:
        table = _pipelines.choose_strand(table, notes)
    written = [_pipelines.sample_of_file(text.path)] if single else table.samples
    return _Read(replace(table, samples=_pipelines.samples_of_paths(written)), written)


def _transposed(table: Table) -> _Read:
    """Turn a table that was read with its samples in rows."""
    samples = table.labels[:, 0].tolist()
    genes = np.array(table.samples, dtype=object)[:, None]
    lines = np.full(len(genes), table.header_line)
    first = table.lines[0]
    return _Read(Table(first, lines, ["gene"], genes, samples, table.values.T), samples)


def _with_header(sheet: Sheet, text: Text) -> tuple[Sheet, Row]:
    """Supply a header where the file has none, and pass rows of units under one."""
    first = split(sheet.lines[0], sheet.separator)
    if sheet.header:
        n_skipped = 0
        for line in sheet.lines[: len(sheet.lines) // 2]:
            row = split(line, sheet.separator)
            cells = [cell for cell in row.cells[1:] if not is_missing(cell)]
            if not cells or any(map(is_number, cells)):
                break
            text.skip_title(row)
            n_skipped += 1
        lines = sheet.lines[n_skipped:]
        examined = [row for row in sheet.examined if row.line >= lines[0][0]]
        return sheet._replace(lines=lines, examined=examined), sheet.header

    name, *cells = first.cells
    if name == "N_unmapped" and len(cells) == len(_pipelines.STRANDS):
        return sheet, first._replace(cells=["gene", *_pipelines.STRANDS])
    if len(cells) == 1 or (len(cells) == 2 and not is_number(cells[0])):  # HTSeq's.
        headings = ["gene_id", "gene_name"][: len(cells)]
        return sheet, first._replace(cells=[*headings, "NumReads"])
    if len(cells) > 2 and all(map(str.isdecimal, cells)) and len(sheet.lines) > 1:
        if all(int(a) + 1 == int(b) for a, b in pairwise(cells)):  # Numbered samples.
            rest = sheet._replace(lines=sheet.lines[1:], examined=sheet.examined[1:])
            return rest, first
    raise ValueError(
        f"line {first.line} begins {first.cells[:4]}, and seems to be data with no "
        "header above it. Add a line that names the samples. If this is that line, "
        "begin it with 'gene' or 'sample'."
    )


def _read_folder(
    folder: Path,
    heading: str | None,
    known: Collection[str],
    encoding: str | None,
    notes: list[str],
) -> _Read:
    """Join files that list the same genes, as HTSeq and STAR write one per sample."""
    paths = _pipelines.count_files(folder)
    if not paths:
        raise ValueError(f"{folder} is a folder with no file of counts in it.")
    first = _read_file(paths[0], heading, known, encoding, notes).table
    samples, values = [*first.samples], [first.values]
    for path in paths[1:]:
        table = _read_file(path, heading, known, encoding, notes).table
        if not np.array_equal(table.labels[:, 0], first.labels[:, 0]):
            raise ValueError(
                f"{path} does not list the genes of {paths[0]}, in their order. The "
                "folder must hold only files of counts, made with one annotation."
            )
        samples += table.samples
        values.append(table.values)
    return _Read(replace(first, samples=samples, values=np.hstack(values)), samples)
