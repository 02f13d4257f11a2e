"""Prints any history or simulator result as one long table."""

import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from simulators.readers import is_results_file, read_results
from workflows.case.moments import Calendar, parse_date
from workflows.inputs.history import read_history


def print_file(path: Path, start: str | None) -> None:
    calendar = Calendar(parse_date(start) if start else None)
    if is_results_file(path):
        results = read_results(path)
        calendar = Calendar(results.start or calendar.start)
        days, series = results.days, {k: (v, np.nan) for k, v in results.series.items()}
    else:
        history = read_history(path, calendar)
        days = history.days
        series = {
            k: (history.values[:, n], history.errors[:, n]) for n, k in enumerate(history.keys)
        }
    dates = [calendar.start and (calendar.start + timedelta(days=day)).isoformat() for day in days]
    print("key,days,date,value,error")
    for key, (values, errors) in series.items():
        table = pd.DataFrame(
            {"key": key, "days": days, "date": dates, "value": values, "error": errors}
        )
        table.dropna(subset="value").to_csv(sys.stdout, header=False, index=False)
