"""Long tables, condensed for the manual: rows that say the same become one row of ranges."""

from benchmarks.harness import markdown_table


def _coverage(design, *_):
    kind, size = design.split(" (")
    if kind.startswith("AR(1) 0.5"):
        is_small = int(size.split(",")[0]) <= 100
        return (f"AR(1) 0.5, n {'≤' if is_small else '>'} 100",)
    if kind.startswith(("AR(1)", "Blocks")):
        return ("AR(1) or blocks, 0.7 to 0.9",)
    return ("Paper" if kind == "Paper" else design,)


def _measures(design, *_):
    if design.startswith("Communities"):
        return (design,)
    is_real = design.startswith(("Riboflavin", "Rat eye", "NCI-60"))
    return ("The microarrays" if is_real else "The simulated designs",)


def _ties(data, correlation, *_):
    return "Adjacent causes" if data.startswith("Adjacent") else "Scattered causes", correlation


def _ties_warned(data, *_):
    is_cut = data not in ("Binary y", "10% missing", "Rare columns")
    return (
        "Features cut into levels" if is_cut else "Binary y, missing values or rare columns alone",
    )


def _margins(table, measure, *_):
    return "With missing values" if "missing" in table else "Complete", measure


# For each long table, the first cells of the condensed row that one of its rows belongs to.
LABELS = {
    "censoring": lambda features, *_: (features, "30% or 60%"),
    "censoring-dependent": lambda features, how, *_: (features, "By " + how.split(" by ")[1]),
    "copies-real": lambda table, *_: (table, "2% or 10%"),
    "coverage": _coverage,
    "gap": lambda *_: ("The four sizes",),
    "margins": _margins,
    "measures": _measures,
    "prediction": lambda *_: ("Four simulated designs",),
    "rare-real": lambda *_: ("10–40",),
    "rare-signal": lambda effect, *_: (effect, "5 or 10"),
    "ties": _ties,
    "ties-warned": _ties_warned,
}


def condensed(section, table):
    """The table as the manual shows it."""
    if section not in LABELS:
        return table
    header, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
    groups = {}
    for row in rows:
        label = LABELS[section](*row)
        groups.setdefault(label, []).append(row[len(label) :])
    return markdown_table(
        header,
        [[*label, *map(_ranges, zip(*cells, strict=True))] for label, cells in groups.items()],
    )


def _ranges(cells):
    """The range of a column's figures, or of each of several that its cells part with slashes."""
    return " / ".join(map(_range, zip(*(cell.split(" / ") for cell in cells), strict=True)))


def _range(figures):
    means = [figure.split()[0] for figure in figures]
    low, high = min(means, key=float), max(means, key=float)
    return low if low == high else f"{low}–{high}"
