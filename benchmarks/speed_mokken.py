"""Time of scalability and Mokken's item selection against the R package mokken."""

import numpy as np

from benchmarks.common import options, report, timed
from benchmarks.data import BFI_REVERSED, load_items
from benchmarks.r_peers import run_r, speed_row
from sklearn_itemimpute.psychometrics import mokken_scales, scalability

REPEATS = 3


def main():
    args = options(__doc__, data=True)
    bfi, spi = (load_items(args.data, name).dropna() for name in ("bfi", "spi"))
    bfi[BFI_REVERSED] = 7 - bfi[BFI_REVERSED]
    notes = []

    ours, scales = timed(lambda: mokken_scales(spi), REPEATS)
    theirs, peer = run_r(
        "mokken", "aisp(X, verbose = FALSE)", spi, output="result", repeats=REPEATS
    )
    rows = [speed_row("Item selection, spi", "mokken::aisp", ours, theirs)]
    if peer is not None:
        notes.append(f"The partitions differ in {np.sum(scales != peer.iloc[:, 0])} items.")

    ours, result = timed(lambda: scalability(bfi), REPEATS)
    call = "coefH(X, se = TRUE, nice.output = FALSE, results = FALSE)"
    theirs, peer = run_r("mokken", call, bfi, output="result$se.Hi", repeats=REPEATS)
    rows.append(speed_row("H with standard errors, bfi", "mokken::coefH", ours, theirs))
    if peer is not None:
        difference = np.abs(result.item_H_se / peer.to_numpy().ravel() - 1).max()
        notes.append(
            f"The items' standard errors differ by a fraction of at most {difference:.0e}."
        )
    report(args, "speed_mokken", rows, " ".join(notes))


if __name__ == "__main__":
    main()
