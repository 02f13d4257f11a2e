"""One model for the past and another for the future, joined by a saved state."""

from dataclasses import replace

import numpy as np

from simulators.protocol import Request, Responses, Simulator


class Switched(Simulator):
    """Runs `before` from day 0 up to `day`, and `after` from the state that it leaves there."""

    def __init__(self, before: Simulator, after: Simulator, day: float) -> None:
        self.before, self.after, self.day = before, after, day
        self.start, self.field_totals = after.start, after.field_totals

    def run(self, request: Request) -> Responses:
        past, future, state = (request.folder / name for name in ("past", "future", "state"))
        for folder in (past, future, state):
            folder.mkdir()
        days = np.union1d(request.days[request.days < self.day], [self.day])
        first = self.before.run(
            replace(request, days=days, folder=past, state_day=self.day, state_out=state)
        )
        later = request.days[request.days > self.day]
        second = self.after.run(
            replace(request, days=later, folder=future, start_day=self.day, state_in=state)
        )
        wanted = np.isin(days, request.days)
        return {
            key: np.append(np.asarray(first[key])[wanted], second[key])
            for key in first
            if key in second
        }

    def key_problem(self, key: str) -> str | None:
        return self.before.key_problem(key) or self.after.key_problem(key)

    def unit(self, key: str) -> str:
        return self.after.unit(key)
