"""The tasks that write parameters: drawing, updating and post-processing, from store to store."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from grids.errors import InputError
from grids.geometry import Floats, Indices
from hm.analysis import Analysis
from workflows.case.parameters import Parameter
from workflows.engine.job import Job
from workflows.engine.streams import stream
from workflows.store.ensembles import Block, Ensemble


@dataclass(frozen=True, eq=False)
class Update:
    """One step's analysis, and the ensembles it leads from and to."""

    step: int
    members: tuple[int, ...]
    analysis: Analysis
    series: Indices
    """Each datum's series, as an index into the history's keys."""
    source: Ensemble
    target: Ensemble


@cache
def _use_one_thread() -> None:
    """Threads change the order of BLAS's sums, and others' workers may have been given many."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    threadpool_limits(1)


def draw_batch(job: Job, target: Ensemble, batch: range) -> None:
    _use_one_thread()
    members = {m: job.parameters.draw(m, stream(job.seed, "prior", m)) for m in batch}
    target.write_batch(batch, members)


def update_block(job: Job, update: Update, name: str, block: Block) -> None:
    _use_one_thread()
    parameter = job.parameters.by_name[name]
    values = update.source.block(name, block, update.members)
    free = np.flatnonzero(parameter.active.ravel()[block.cells.start : block.cells.stop])
    cells = free + block.cells.start
    before = parameter.transform.to_gaussian(values[:, free])
    after = before + _noise(job, update, parameter, block, cells)
    if parameter.is_field:
        after += job.localization.increment(update.analysis, update.series, after, cells)
    else:
        after += update.analysis.increment(after)
    # A value that the update leaves alone must not pick up the rounding of the transform.
    values[:, free] = np.where(
        after == before, values[:, free], parameter.transform.to_physical(after)
    )
    constrained = parameter.constrained(values, block.cells.start)
    update.target.write_block(name, block, update.members, constrained)


def _noise(
    job: Job, update: Update, parameter: Parameter, block: Block, cells: Indices
) -> Floats | float:
    """The random walk of the parameters (Chitralekha, eq. 6.5)."""
    scale = parameter.noise if isinstance(parameter.noise, float) else parameter.noise[cells]
    if not np.any(scale):
        return 0.0
    key = (update.step, list(job.parameters.by_name).index(parameter.name), block.number)
    streams = (stream(job.seed, "noise", member, *key) for member in update.members)
    return scale * np.array([rng.standard_normal(len(cells)) for rng in streams])


def postprocess_batch(
    job: Job, source: Ensemble, target: Ensemble, members: frozenset[int], batch: range
) -> None:
    target.write_batch(batch, {m: _postprocessed(job, source, m) for m in batch if m in members})


def _postprocessed(job: Job, source: Ensemble, member: int) -> dict[str, Floats]:
    function, given = job.postprocess, source.member(member)
    assert function is not None
    shapes = {name: np.shape(values) for name, values in given.items()}
    try:
        returned = function.call(given)
    except (Exception, SystemExit) as error:
        raise InputError(f"method.postprocess: {function.explain(error)}") from None
    origin = f"method.postprocess, for member {member}"
    returned = {} if returned is None else returned
    if not isinstance(returned, Mapping) or not set(returned) <= set(shapes):
        raise InputError(f"{origin}: must return a dict with keys among {', '.join(shapes)}")
    result = {}
    for name, parameter in job.parameters.by_name.items():
        values = np.asarray(returned.get(name, given.get(name)), dtype=float)
        if values.shape != shapes[name]:
            raise InputError(f"{origin}: {name} has the shape {values.shape}, not {shapes[name]}")
        values = parameter.checked(np.clip(values, *parameter.bounds), origin)
        result[name] = parameter.constrained(values.ravel())
    return result
