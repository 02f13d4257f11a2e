"""What every task needs to know of its run. Each worker holds one copy."""

from dataclasses import dataclass
from typing import Self

from simulators.functions import UserFunction
from simulators.sandbox import Sandbox
from workflows.case.localization import Localization
from workflows.case.parameters import Parameters
from workflows.case.problem import Problem
from workflows.store.folder import RunFolder


@dataclass(frozen=True, eq=False)
class Job:
    folder: RunFolder
    seed: int
    parameters: Parameters
    localization: Localization
    postprocess: UserFunction | None
    sandbox: Sandbox
    timeout: float | None
    retries: int
    cores: int

    @classmethod
    def of(cls, problem: Problem, folder: RunFolder) -> Self:
        return cls(
            folder=folder,
            seed=problem.case.seed,
            parameters=problem.parameters,
            localization=problem.localization,
            postprocess=problem.postprocess,
            sandbox=Sandbox(problem.simulator),
            timeout=problem.case.simulator.timeout,
            retries=problem.case.simulator.retries,
            cores=problem.cluster.cores_per_member or 1,
        )
