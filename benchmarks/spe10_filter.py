"""The confirming EnKF on SPE10 over five seeds, with and without localization."""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import workflows
from grids import Grid, read_property

CASE = Path(__file__).parents[2] / "shared" / "cases" / "spe10" / "case.yaml"


def measure(seed, localization):
    overrides = [f"seed={seed}", f"method.localization.kind={localization}"]
    truth = read_property(
        CASE.parent / "truth" / "PERMX.INC", "PERMX", Grid.regular((100, 1, 20), (25, 25, 2.5))
    )
    with TemporaryDirectory() as out:
        began = time.perf_counter()
        run = workflows.run(CASE, out, overrides=overrides, quiet=True)
        row = {"seconds": time.perf_counter() - began}
        for which in ("prior", "posterior"):
            errors = np.log(getattr(run, which)["PERMX"].values / truth)
            row[f"{which} R2"] = run.summary()[which]["r2_median"]
            row[f"{which} RMSE"] = np.median(np.sqrt((errors**2).mean(axis=(1, 2, 3))))
    print(localization, seed, row, file=sys.stderr)
    return row


if __name__ == "__main__":
    if not CASE.exists():
        sys.exit("skipped: needs the SPE10 case in ../shared")
    rows = {(kind, s): measure(s, kind) for kind in ("regions", "none") for s in range(1, 6)}
    table = pd.DataFrame(rows).T
    print("Medians over members; RMSE is that of ln PERMX against the truth.")
    print(table.round(2), table.groupby(level=0).mean().round(3), sep="\n\nMeans over seeds\n")
