"""Where `screen` keeps the prior that it simulated, and how a later `run` takes it over."""

import json
import os
import shutil
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path

import numpy as np

from workflows.case.problem import Problem
from workflows.store.folder import RunFolder
from workflows.store.setup import record_of
from workflows.store.store import Store


def screen_folder(problem: Problem, out: Path | None) -> RunFolder:
    """Inside the coming run's folder, or else in the user's cache."""
    stage = problem.plan.prior
    name = f"{_signature(problem)}-{_digest([stage.days.tolist(), stage.keys])}"
    return RunFolder((out / "screen" if out else _cache()) / name)


def adopt_screened_prior(problem: Problem, store: Store) -> bool:
    """Move a screened prior into a run's store, if there is one with all that the run needs."""
    stage = problem.plan.prior
    for donor in _candidates(problem, store.folder):
        prior = donor.open("prior")
        keys = [key for key in stage.keys if key in prior.key.values]
        has_keys = set(stage.keys) - stage.optional <= set(keys)
        if has_keys and np.isin(stage.days, prior.days).all():
            responses = prior[["responses"]].sel(days=stage.days, key=keys).drop_encoding()
            parameters = donor.ensemble(0, tuple(problem.parameters.by_name))
            store.commit(store.stage(responses, parameters), "prior")
            for kept in donor.folder.failed.glob("*"):
                store.folder.failed.mkdir(exist_ok=True)
                shutil.move(kept, store.folder.failed)
            shutil.rmtree(donor.folder.path, ignore_errors=True)
            return True
    return False


def _candidates(problem: Problem, run: RunFolder) -> Iterator[Store]:
    places = [place for place in (run.path / "screen", _cache()) if any(place.glob("*"))]
    for place in places:
        for path in sorted(place.glob(f"{_signature(problem)}-*")):
            donor = Store(RunFolder(path))
            if donor.has("prior") and not donor.folder.holder():
                yield donor


def _signature(problem: Problem) -> str:
    """Of all that the prior's members and their responses depend on."""
    record = record_of(problem)
    case = record["case"]
    simulator = {**case["simulator"], "timeout": None, "retries": None}
    settings = [case[key] for key in ("seed", "members", "grid", "parameters")]
    return _digest([*settings, simulator, *map(record.get, ("case_folder", "inputs", "versions"))])


def _digest(value: object) -> str:
    return sha256(json.dumps(value).encode()).hexdigest()[:16]


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "resmatch", "screen")
