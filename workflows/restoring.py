"""Rebuilds a run's problem from its store, for the commands that need its simulator again."""

from collections.abc import Iterable
from copy import deepcopy
from os import PathLike
from pathlib import Path

from workflows.case.document import Document
from workflows.case.problem import Problem, problem_of
from workflows.errors import InputError
from workflows.results import Run


def restore_problem(
    run: Run, overrides: Iterable[str], case_folder: str | PathLike[str] | None
) -> Problem:
    """The case is the stored one. Its files must be those that the run was matched with."""
    record = run.record
    # A demo's case lies inside its run, and moves with it.
    places = [case_folder] if case_folder else [record["case_folder"], run.path / "case"]
    folder = next((Path(place) for place in places if Path(place).is_dir()), None)
    if folder is None:
        raise InputError(f"the case's files are not in {places[0]}; say where with --case-folder")
    document = Document(folder / "(the run's case)", deepcopy(record["case_as_given"]))
    for assignment in overrides:
        document.override(assignment)
    problem = problem_of(document)
    for name, digest in problem.files.hashes().items():
        if record["inputs"].get(name, digest) != digest:
            raise InputError(
                f"{name} has changed since the match. Put it back; to use another model, "
                "give it a new name, as in --set simulator.deck=OTHER.DATA"
            )
    return problem
