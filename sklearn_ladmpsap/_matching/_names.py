"""Look names up among the columns, and report those that are not found."""

from collections import Counter

from .._fitting import warn
from ._diagnosis import diagnose, examples
from ._forms import Groups


def columns_by_name(
    groups: Groups, members: list[str], columns: list[str] | None
) -> dict[str, int]:
    """Return the column of each of the distinct ``members`` that the table has."""
    argument = groups.argument
    if columns is None:
        raise ValueError(
            f"{argument} gives members by name ({examples(members)}), but X has no "
            f"column names. {_ways_to_name(argument)}"
        )
    position = {name: j for j, name in enumerate(columns)}
    found = {member: position[member] for member in members if member in position}
    if message := _joined_genes(members, columns):
        if not found:
            raise ValueError(message)
        warn(message, UserWarning)
    causes = " ".join(diagnose(groups.rows, members, columns, found))
    if not found:
        if all(name[:1] == "x" and name[1:].isdigit() for name in columns):
            causes = f"The names were lost on the way. {_ways_to_name(argument)}"
        raise ValueError(
            f"No member of {argument} matches a column name of X. Members look like "
            f"{examples(members)}; columns look like {examples(columns)}. "
            + (
                causes
                or "Check that both use the same kind of identifier (symbols, Entrez, "
                "Ensembl or probe ids) and species, and that X has samples as rows; "
                "transpose it if it has genes in rows."
            )
        )
    if len(position) < len(columns):
        repeated = [x for x, n in Counter(columns).items() if n > 1 and x in found]
        if repeated:
            raise ValueError(
                f"X has duplicate column names that {argument} lists: "
                f"{examples(repeated)}. Keep or average one column for each name."
            )
    if causes:
        warn(
            f"Only {len(found)} of the {len(members)} names in {argument} are columns "
            f"of X. {causes}",
            UserWarning,
        )
    return found


def _ways_to_name(argument: str) -> str:
    frame = (
        "Pass a dense X as a DataFrame with the names as its columns, and in a "
        'Pipeline call pipeline.set_output(transform="pandas") to carry them along.'
    )
    if argument != "groups":
        return f"Give them as feature_names, such as adata.var_names, or else: {frame}"
    return (
        f"{frame} A sparse X cannot carry names. Either use PathwayClassifier, "
        "PathwayRegressor or PathwaySurvival(gene_sets, feature_names=genes), which "
        "need no scaler, or give this model positions: at = {gene: j for j, gene in "
        "enumerate(genes)}; groups = {name: [at[x] for x in members if x in at] for "
        "name, members in gene_sets.items()}"
    )


def _joined_genes(members: list[str], columns: list[str]) -> str | None:
    """Describe the columns that stand for several genes, if a group lists one."""
    listed = set(members)
    joined = [
        name
        for name in columns
        if "///" in name
        and name not in listed
        and not listed.isdisjoint(map(str.strip, name.split("///")))
    ]
    if not joined:
        return None
    return (
        f"{len(joined)} column(s) of X join several genes, such as "
        f"{examples(joined)}, and so match none of the groups that list those "
        "genes. Drop them, or give each to its first gene: "
        'X.T.groupby(lambda name: name.split("///")[0].strip()).mean().T'
    )
