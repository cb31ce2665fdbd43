"""The codebook: its fields, their checks against a table's columns, and its TOML file."""

from sklearn_itemimpute.codebook._codebook import (
    Codebook,
    check_codebook,
    map_columns,
    write_codebook,
)
from sklearn_itemimpute.codebook._conditions import (
    ANSWERED,
    Condition,
    alternatives_of,
    is_code,
    is_ticked,
)
from sklearn_itemimpute.codebook._fields import check_min_answered
from sklearn_itemimpute.codebook._formula import (
    Factor,
    Formula,
    Term,
    distinct_terms,
    parse_formula,
    term_text,
)
from sklearn_itemimpute.codebook._layout import (
    MAX_CATEGORIES,
    MAX_ITEMS,
    MAX_LIKERT_CATEGORIES,
    UNNAMED_SCALE,
    Alternative,
    ColumnRules,
    Layout,
)
from sklearn_itemimpute.codebook._patterns import ShortNames, expand_patterns, with_patterns
from sklearn_itemimpute.codebook._resolving import (
    ColumnFinder,
    formula_columns,
    keep_skip_rules,
    pin_columns,
    resolve_layout,
    spare_from_codes,
)
