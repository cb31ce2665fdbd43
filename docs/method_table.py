"""Rewrite the table in choosing.md from what each method declares."""

import re
from pathlib import Path

from sklearn_itemimpute.imputers import known_methods

PAGE = Path(__file__).parent / "choosing.md"
_TABLE = re.compile(r"^\| Imputer \|.*\n(\|.*\n)+", re.MULTILINE)
_HEADER = [
    "Imputer",
    "`--method`",
    "Choose it when",
    "Labels without order",
    "Covariates",
    "Within scales",
    "Proper draws",
    "Clusters and weights",
]


def current_page():
    """Return the page with an up-to-date table, the most general methods first."""

    def rank(cls):
        info = cls.info
        return not info.proper, info.covariates, info.name != "joint", info.name

    rows = [_HEADER, ["---"] * len(_HEADER)]
    for cls in sorted(known_methods(only_ours=True).values(), key=rank):
        info = cls.info
        labels, scales, proper, design = (
            "yes" if able else "no"
            for able in (
                info.unordered_labels,
                info.within_scales,
                info.proper,
                info.clusters and info.weights,
            )
        )
        names = [f"`{cls.__name__}`", f"`{info.name}`"]
        rows.append([*names, info.use_when, labels, info.covariates, scales, proper, design])
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return _TABLE.sub(lambda _: table, PAGE.read_text(encoding="utf-8"), count=1)


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
