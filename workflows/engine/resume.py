"""Makes a folder's store ready for a case: a new store, or the old one if the case is the same."""

from collections.abc import Iterator
from typing import Any

from grids.errors import InputError
from workflows.case.problem import Problem
from workflows.case.schema import Case
from workflows.errors import Problems
from workflows.store.outcomes import Outcomes
from workflows.store.setup import groups_of, observations_of, record_of
from workflows.store.store import Store

# These say where and how patiently to simulate, not what.
_FREE = ("cluster", "min_members", "simulator.timeout", "simulator.retries")


def prepare_store(problem: Problem, store: Store) -> None:
    record = record_of(problem)
    if store.has():
        stored = store.record()
        if _holds_results(store):
            _require_same(problem, record, stored, store)
            return
        # Nothing is lost by starting again, and the user may have mended what stopped the run.
        for path in (store.folder.failed, store.folder.work / "prior", store.drawn, store.path):
            store.folder.discard(path)
    store.create(record, groups_of(problem))


def _holds_results(store: Store) -> bool:
    prior = Outcomes(store.folder, "prior")
    simulated = any(prior.failure(member) is None for member in prior.members())
    return simulated or store.has("prior") or store.steps > 0


def _require_same(
    problem: Problem, record: dict[str, Any], stored: dict[str, Any], store: Store
) -> None:
    problems = Problems()
    old_case = Case.model_validate(stored["case"]).model_dump(mode="json")
    for key, old, new in _differences(old_case, record["case"]):
        problems.add(f"{key} was {old!r:.80} and is now {new!r:.80}")
    for name, digest in stored["inputs"].items():
        if record["inputs"].get(name, digest) != digest:
            problems.add(f"the file {name} has changed")
    if not observations_of(problem).equals(store.open("observations")):
        problems.add("the observations have changed")
    try:
        problems.raise_any()
    except InputError as error:
        raise InputError(
            f"{store.folder.path} holds a run of a different case; "
            f"undo the change, or choose another folder.\n{error}"
        ) from None


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if key in _FREE:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new
