"""Find the members of groups among the columns of a table."""

from ._members import Matched, match_columns, match_groups

__all__ = ["Matched", "match_columns", "match_groups"]
