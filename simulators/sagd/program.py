"""The program that runs open-darts: it reads a job in its folder, and leaves the reports there."""

import pickle
import sys
from pathlib import Path

import numpy as np

from simulators.protocol import SimulationError
from simulators.sagd.model import JOB, REPORTS, Job
from simulators.sagd.stepping import march


def main() -> None:
    job: Job = pickle.loads(Path(JOB).read_bytes())
    states, reports = march(job.model, job.start, job.start_day, job.days), []
    try:
        for day, state in zip(job.days, states, strict=True):
            reports.append((state.rates, state.totals, state.unknowns[job.watched]))
            if job.state_out is not None and day == job.state_day:
                state.save(job.state_out)
    except SimulationError as error:
        sys.exit(str(error))
    rates, totals, unknowns = zip(*reports, strict=True)
    np.savez(REPORTS, rates=rates, totals=totals, unknowns=unknowns)
