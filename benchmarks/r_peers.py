"""Call R packages as black boxes, on one thread, leaving R's start-up out of the time."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

_SCRIPT = """
suppressMessages(library({package}))
X <- read.csv("input.csv")
{setup}
set.seed(1)
seconds <- Inf
for (repetition in seq_len({repeats})) {{
  start <- Sys.time()
  invisible(capture.output(result <- suppressWarnings({{ {call} }})))
  seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
}}
writeLines(format(seconds, digits = 6), "seconds.txt")
write.csv({output}, "output.csv", row.names = FALSE)
"""


@cache
def installed(package):
    if shutil.which("Rscript") is None:
        return False
    check = f"quit(status = !requireNamespace('{package}', quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", check], capture_output=True).returncode == 0


def run_r(package, call, table, *, setup="", output="0", repeats=1):
    """Run ``call`` on the table ``X``. Return its shortest time, and ``output`` as a frame.

    ``output`` is an R expression in ``result``. If the package is not installed, return None twice.
    """
    if not installed(package):
        return None, None
    script = _SCRIPT.format(package=package, call=call, setup=setup, output=output, repeats=repeats)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table).add_prefix("v")
        frame.to_csv(folder / "input.csv", index=False)
        (folder / "run.R").write_text(script)
        subprocess.run(["Rscript", "run.R"], cwd=folder, env=environment, check=True)
        return float((folder / "seconds.txt").read_text()), pd.read_csv(folder / "output.csv")


def or_skipped(value, decimals):
    """Return a figure as text. It is None or NaN where a peer is not installed."""
    return "skipped" if pd.isna(value) else f"{value:.{decimals}f}"


def speed_row(task, peer, ours, theirs):
    """Return one row of a speed table; a peer that is not installed is reported as skipped."""
    return {
        "Task": task,
        "Peer": f"`{peer}`",
        "Ours (s)": f"{ours:.4f}",
        "Peer (s)": or_skipped(theirs, 3),
        "Times faster": or_skipped(theirs and theirs / ours, 1),
    }
