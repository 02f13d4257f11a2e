"""The confirming EnKF on PUNQ-S3 with OPM Flow: its fit, its forecast, and the engine's share."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import workflows

CASE = Path(__file__).parents[2] / "shared" / "cases" / "punq-s3" / "case.yaml"
WORKERS = 2

if __name__ == "__main__":
    if not CASE.exists():
        sys.exit("skipped: needs the PUNQ-S3 case in ../shared")
    with TemporaryDirectory() as scratch:
        out = sys.argv[1] if len(sys.argv) > 1 else scratch
        run = workflows.run(CASE, out, overrides=[f"cluster.workers={WORKERS}"])
        summary = run.summary()
        for which in ("prior", "posterior"):
            oil = getattr(run, which)["responses"].sel(key="FOPT", days=6025).values / 1e6
            print(
                f"{which}: misfit {summary[which]['misfit_median']:.2f}; million Sm3 of oil at "
                f"min, P5, P50, P95, max: {np.nanpercentile(oil, [0, 5, 50, 95, 100]).round(3)}"
            )
    share = summary["simulator_seconds"] / (WORKERS * summary["seconds"])
    print(f"failed {summary['failed']}; {summary['seconds']:.0f} s, {share:.1%} in the simulator")
