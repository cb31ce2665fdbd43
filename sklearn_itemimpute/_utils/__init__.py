"""Helpers that every layer may use."""

from sklearn_itemimpute._utils.blocks import (
    CACHED_CELLS_PER_ROW,
    evenly_spaced_rows,
    pack_columns,
    row_blocks,
    summing_matrix,
)
from sklearn_itemimpute._utils.display import (
    PlainTable,
    TabularResult,
    cells_of,
    columns_of,
    fixed_decimals_of,
    label_of,
    labels_of,
    notes_of,
    p_text,
)
from sklearn_itemimpute._utils.extras import require
from sklearn_itemimpute._utils.files import atomic_path, check_destination
from sklearn_itemimpute._utils.keyed_random import (
    combine,
    hash_rows,
    key_of,
    keyed_uniforms,
    tell_apart,
)
from sklearn_itemimpute._utils.messages import (
    ItemImputeWarning,
    captured_warnings,
    check_choice,
    listing,
    suggestion,
    warn,
)
from sklearn_itemimpute._utils.old_names import is_old_name, old_name
from sklearn_itemimpute._utils.parallel import run_tasks, run_tasks_or_fall_back, single_threaded
from sklearn_itemimpute._utils.random import (
    draw_categories,
    draw_seed,
    make_generator,
    wishart_factor,
)
from sklearn_itemimpute._utils.typing import (
    BoolArray,
    Fill,
    FillOption,
    FloatArray,
    IntArray,
    RandomState,
    Table,
)
from sklearn_itemimpute._utils.values import as_number, is_null, is_number, plain_number
from sklearn_itemimpute._utils.version import __version__
