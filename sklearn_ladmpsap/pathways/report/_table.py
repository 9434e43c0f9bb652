"""A DataFrame that prints within a terminal's width. Pickled reports name it."""

from __future__ import annotations

import textwrap
from itertools import accumulate, pairwise

import pandas

from ._columns import FDR

COLUMNS = (
    "name description size coverage direction effect signed_effect p_value fdr "
    "association_fdr top_genes leading_genes covered_by"
).split()
# A table prints as a summary if it has these, as those of every version do.
_WHOLE = set(COLUMNS) - {"signed_effect", "leading_genes"}
_NUMBERS = "size", "effect", "fdr"
_WIDTH = 80
_DIRECTION_WIDTH = 18
# A table too long for pandas to print whole shows this many rows from its top.
_N_ROWS = 20


class Report(pandas.DataFrame):
    """The table of a pathway report. It differs from a DataFrame only in print."""

    @property
    def _constructor(self) -> type[Report]:
        return Report

    def __repr__(self) -> str:
        try:
            if _WHOLE <= set(self.columns) <= {*COLUMNS, "selected"}:
                return self._summary()
        except (TypeError, ValueError):  # Such as the flags that isna returns.
            pass
        return super().__repr__()

    def _summary(self) -> str:
        whole = len(self) <= (pandas.get_option("display.max_rows") or len(self))
        rows = self if whole else self.iloc[:_N_ROWS]
        row_of = dict(zip(self["name"], self.index, strict=True))
        cells = {
            "": [_shorten(str(label), 8) for label in rows.index],
            "name": [],
            "size": [f"{size:d}" for size in rows["size"]],
            "direction": [_shorten(d, _DIRECTION_WIDTH) for d in rows["direction"]],
            "effect": [
                f"{effect:.3g}" if abs(effect) >= 10 else f"{effect:.2f}"
                for effect in rows["effect"]
            ],
            "fdr": [f"{fdr:.2g}" for fdr in rows["fdr"]],
        }
        covers = [
            "" if name == "" else f"row {row_of[name]}" if name in row_of else "yes"
            for name in rows["covered_by"]
        ]
        if any(covers):
            cells["covered"] = [_shorten(cover, 10) for cover in covers]
        widths = {key: max(map(len, [key, *cells[key]])) for key in cells}
        room = _WIDTH - sum(widths.values()) + widths["name"] - 2 * (len(cells) - 1)
        names = [_wrap(str(name), room) for name in rows["name"]]
        widths["name"] = max(len(part) for name in [["name"], *names] for part in name)

        def line(texts: dict[str, str]) -> str:
            return "  ".join(
                f"{texts.get(key, ''):{'>' if key in _NUMBERS else '<'}{width}}"
                for key, width in widths.items()
            ).rstrip()

        lines = [line({key: key for key in cells})]
        cells["name"] = [name[0] for name in names]
        for i, name in enumerate(names):
            lines.append(line({key: column[i] for key, column in cells.items()}))
            lines += [line({"name": rest}) for rest in name[1:]]
        note = (
            f"[{'' if whole else f'First {len(rows)} of '}{len(self)} sets; "
            f"{(self['fdr'] <= FDR).sum()} with fdr <= {FDR}, "
            f"{(self['association_fdr'] <= FDR).sum()} with association_fdr <= {FDR}. "
            "Other columns: "
            f"{', '.join(key for key in self.columns if key not in cells)}]"
        )
        return "\n".join([*lines, "", textwrap.fill(note, _WIDTH)])


def _wrap(name: str, width: int) -> list[str]:
    """Return a name as indented lines, about three at most."""
    name = _shorten(name, 3 * (width - 2))
    if len(name) <= width:
        return [name]
    # textwrap breaks after a hyphen, but not after the underscores of MSigDB's names.
    lines = textwrap.wrap(name.replace("_", "-"), width - 2, drop_whitespace=False)
    ends = [0, *accumulate(map(len, lines))]
    return ["  " * bool(a) + name[a:b].strip() for a, b in pairwise(ends)]


def _shorten(text: str, width: int) -> str:
    """Cut out the middle, since a name's end often tells it from the others."""
    text = " ".join(str.split(text))
    if len(text) <= width:
        return text
    head = (width - 2) // 2
    return f"{text[:head]}..{text[head + 2 - width :]}"
