"""The main loop: prior, then simulate and update step by step, then posterior.

Each pass looks at the store to see what is left to do, so starting and resuming are the same thing.
"""

import time
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Future

from grids.geometry import Floats
from hm.analysis import analyse
from workflows.case.plan import Stage, Step
from workflows.case.problem import Problem
from workflows.engine.field_tasks import Update, draw_batch, postprocess_batch, update_block
from workflows.engine.job import Job
from workflows.engine.progress import Progress
from workflows.engine.simulation import Simulated, Simulation
from workflows.engine.streams import stream
from workflows.engine.workers import Workers
from workflows.store.ensembles import Ensemble, Layout, blocks
from workflows.store.outcomes import Outcomes
from workflows.store.store import Store, step_group
from workflows.terminal import figure


class Driver:
    def __init__(
        self, problem: Problem, store: Store, workers: Workers, progress: Progress
    ) -> None:
        self.problem, self.store, self.workers, self.progress = problem, store, workers, progress
        shapes = {name: p.active.shape for name, p in problem.parameters.by_name.items()}
        self.layout = Layout(problem.case.members, shapes)
        self._lap_began = time.monotonic()

    def run(self) -> None:
        plan, store = self.problem.plan, self.store
        if not store.has("prior"):
            self._draw()
            self._run_from_day_zero(plan.prior)
        for step in plan.steps[store.steps :]:
            self._assimilate(step)
        if not store.has("posterior"):
            self._run_from_day_zero(plan.posterior)
        self._clear_work()

    @cached_property
    def _job(self) -> Future:
        return self.workers.share(Job.of(self.problem, self.store.folder))

    def _draw(self) -> None:
        if not self.store.drawn.exists():
            self.progress.advance("drawing the prior")
            target = self.layout.create(self.store.stage(xr.Dataset()), "batch")
            self.workers.all(draw_batch, [(self._job, target, b) for b in self.layout.batches()])
            self.store.commit_to(target.group, self.store.drawn)

    def _run_from_day_zero(self, stage: Stage) -> None:
        simulated = self._simulate(stage)
        dataset = xr.Dataset(
            {
                "responses": (
                    ("member", "days", "key"),
                    self._padded(simulated, simulated.responses),
                )
            },
            coords={"member": self._numbers, "days": stage.days, "key": list(stage.keys)},
            attrs=simulated.record,
        )
        dataset = dataset.dropna("key", how="all")
        self._commit(self.store.stage(dataset, self._ensemble(stage.ensemble)), stage.name)
        self.progress.say(f"{stage.name}: {len(simulated.members)} members simulated from day 0")

    def _assimilate(self, step: Step) -> None:
        history = self.problem.history
        forecast = self._simulate(step.forecast) if step.number > 1 else self._prior_forecast()
        days, keys = history.days[step.data[0]], [history.keys[key] for key in step.data[1]]
        column = {key: number for number, key in enumerate(step.forecast.keys)}
        predicted = forecast.responses[
            :, np.searchsorted(step.forecast.days, days), [column[key] for key in keys]
        ]
        observed, error = history.values[step.data], history.errors[step.data]
        streams = (
            stream(self.problem.case.seed, "observations", step.number, member)
            for member in forecast.members
        )
        perturbations = np.array([rng.standard_normal(len(observed)) for rng in streams])
        analysis = analyse(predicted, observed, error, perturbations)

        self.progress.advance(f"update {step.number}")
        dataset = xr.Dataset(
            {"predicted": (("member", "datum"), self._padded(forecast, predicted))},
            coords={"member": self._numbers, "days": ("datum", days), "key": ("datum", keys)},
            attrs={"day": step.day, **forecast.record},
        )
        target = self.layout.create(self.store.stage(dataset), "block")
        source = self._ensemble(step.number - 1)
        self._update(Update(step.number, forecast.members, analysis, step.data[1], source, target))
        if self.problem.postprocess:
            target = self._postprocess(target, dataset, forecast.members)
        self._commit(target.group, step_group(step.number))

        misfit = np.median(np.mean(((predicted - observed) / error) ** 2, axis=1))
        self.progress.say(
            f"update {step.number} of {len(self.problem.plan.steps)}, "
            f"{self.problem.calendar.describe(step.day)}: {len(observed)} data, "
            f"misfit before it {figure(misfit)}. {self.progress.remaining()}".rstrip()
        )

    def _update(self, update: Update) -> None:
        shared = self.workers.share(update)
        tasks = [
            (self._job, shared, name, block)
            for name, shape in self.layout.shapes.items()
            for block in blocks(shape)
        ]
        self.workers.all(update_block, tasks)

    def _postprocess(
        self, source: Ensemble, dataset: xr.Dataset, members: Sequence[int]
    ) -> Ensemble:
        target = self.layout.create(self.store.stage(dataset), "batch")
        alive = frozenset(members)
        tasks = [(self._job, source, target, alive, batch) for batch in self.layout.batches()]
        self.workers.all(postprocess_batch, tasks)
        self.store.folder.discard(source.group)
        return target

    def _simulate(self, stage: Stage) -> Simulated:
        members = range(self.layout.members)
        if stage.ensemble:
            members = self.store.attributes(step_group(stage.ensemble))["members"]
        outcomes = Outcomes(self.store.folder, stage.name)
        simulation = Simulation(self.problem, stage, outcomes, self.progress)
        return simulation.run(self.workers, self._job, self._ensemble(stage.ensemble), members)

    def _prior_forecast(self) -> Simulated:
        prior = self.store.open("prior")
        members = prior.attrs["members"]
        responses = prior["responses"].reindex(key=list(self.problem.plan.prior.keys)).values
        return Simulated(tuple(members), responses[members], {"members": members})

    def _commit(self, staged: Path, group: str) -> None:
        now = time.monotonic()
        self.store.commit(staged, group, seconds=now - self._lap_began)
        self._lap_began = now
        self._clear_work()

    def _clear_work(self) -> None:
        """Delete what is now in the store, but keep the newest states: new history starts there."""
        folder, plan = self.store.folder, self.problem.plan
        committed = [step.forecast for step in plan.steps[: self.store.steps]]
        spent = [stage for stage in (plan.prior, plan.posterior) if self.store.has(stage.name)]
        spent += [s for s in committed[1:] if s is not committed[-1] or s.state_day is None]
        for stage in spent:
            folder.discard(Outcomes(folder, stage.name).path)
        if self.store.has("prior"):
            folder.discard(self.store.drawn)

    def _ensemble(self, step: int) -> Ensemble:
        return self.store.ensemble(step, tuple(self.layout.shapes))

    @property
    def _numbers(self) -> Sequence[int]:
        return list(range(self.layout.members))

    def _padded(self, simulated: Simulated, values: Floats) -> Floats:
        """Survivors' values at their own numbers, and NaN for the others."""
        padded = np.full((self.layout.members, *values.shape[1:]), np.nan)
        padded[list(simulated.members)] = values
        return padded


def effort_left(problem: Problem, store: Store) -> float:
    plan = problem.plan
    stages = [stage for stage in (plan.prior, plan.posterior) if not store.has(stage.name)]
    stages += [step.forecast for step in plan.steps[max(1, store.steps) :]]
    return problem.case.members * sum(stage.effort for stage in stages)
