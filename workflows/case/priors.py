"""Builds a case's parameters from its priors, zones, hard data and distributions."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats, Grid
from grids.grdecl import read_property
from grids.prior import Field, HardData, Prior, Zone
from grids.variogram import Variogram
from hm.transforms import Distribution, Histogram, Identity, Log, NormalScore, Transform
from workflows.case.boxes import cells_in
from workflows.case.document import Document
from workflows.case.files import InputFiles
from workflows.case.parameters import Parameter, Parameters
from workflows.case.schema import Case, ParameterSpec, Statistics
from workflows.errors import Problems
from workflows.inputs.samples import Samples, read_samples
from workflows.inputs.tables import read_table

_MEMBER = re.compile(r"\{member(:0?\d?d?)?\}")
# Ready-made realizations are all read in advance when they hold no more values than this.
_CHECKED_VALUES = 20_000_000
# A larger mean of a logarithm is a physical value given by mistake.
_LARGEST_LOGARITHM = 50


def load_parameters(
    case: Case, grid: Grid | None, document: Document, files: InputFiles
) -> Parameters:
    problems = Problems()
    by_name, fields, ready_made, distributions = {}, {}, {}, {}
    for name, spec in case.parameters.items():
        with problems.collecting(), document.at("parameters", name):
            if spec.prior is None:
                distributions[name], transform = _distribution(spec.distribution)
                by_name[name] = Parameter(name, np.array(True), transform, _bounds(spec))
                continue
            assert grid is not None
            samples = _samples(name, spec, grid, document, files)
            if spec.prior.files:
                with document.at("parameters", name, "prior", "files"):
                    ready_made[name] = _realizations(spec.prior.files, case.members, files)
            transform = _transform(name, spec, grid, samples, ready_made.get(name, ()), files)
            by_name[name] = _field(name, spec, grid, samples, transform)
            if not spec.prior.files:
                hard_data = _hard_data(spec, by_name[name], samples)
                fields[name] = Field(
                    _zones(name, spec, grid, document), hard_data, spec.correlation
                )
    problems.raise_any()
    with document.at("method", "parameter_noise"):
        for name, noise in _noise(case, grid, files).items():
            by_name[name] = replace(by_name[name], noise=noise)
    with document.at("parameters"):
        gaussian = Prior(grid, fields) if grid and fields else None
    parameters = Parameters(grid, by_name, gaussian, ready_made, distributions)
    for name in ready_made:
        for member in range(min(case.members, 1 + _CHECKED_VALUES // by_name[name].active.size)):
            parameters.realization(name, member)
    return parameters


def _samples(
    name: str, spec: ParameterSpec, grid: Grid, document: Document, files: InputFiles
) -> Samples:
    if spec.hard_data is None:
        return Samples(np.empty(0, dtype=np.intp), np.empty(0), ())
    with document.at("parameters", name, "hard_data"):
        samples = read_samples(files.locate(spec.hard_data.file), name, grid)
        lower, upper = _bounds(spec)
        for value, label in zip(samples.values, samples.labels, strict=True):
            if spec.transform == "log" and value <= 0:
                raise InputError(
                    f"{label}: {name} is {value:g}, but must be positive under `transform: log`; "
                    "correct it or leave the cell empty"
                )
            if spec.hard_data.error == 0 and not lower <= value <= upper:
                raise InputError(
                    f"{label}: the exact value {value:g} is outside the bounds [{lower:g}, "
                    f"{upper:g}]; widen them, or give hard_data an error"
                )
    return samples


def _bounds(spec: ParameterSpec) -> tuple[float, float]:
    lower, upper = spec.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _transform(
    name: str,
    spec: ParameterSpec,
    grid: Grid,
    samples: Samples,
    realizations: tuple[Path, ...],
    files: InputFiles,
) -> Transform:
    if spec.transform != "normal-score":
        return Log() if spec.transform == "log" else Identity()
    values = samples.values
    if spec.histogram:
        table = read_table(files.locate(spec.histogram))
        values = table.numbers(table.require(name))
    elif realizations:
        some = realizations[: 1 + _CHECKED_VALUES // grid.active.size]
        values = np.array([read_property(path, name, grid)[grid.active] for path in some])
    values = np.clip(values[np.isfinite(values)], *_bounds(spec))
    if values.size < 10 or not np.ptp(values):
        raise InputError(
            "`transform: normal-score` needs ten or more values, not all equal: "
            "give a `histogram` table, ready-made `files` or hard data"
        )
    return NormalScore(Histogram.of(values))


def _field(
    name: str, spec: ParameterSpec, grid: Grid, samples: Samples, transform: Transform
) -> Parameter:
    shrink = np.ones(grid.active.size) if spec.shrink else None
    for box in spec.shrink:
        shrink = np.where(cells_in(box, grid).ravel(), box.factor, np.asarray(shrink))
    exact = slice(None if spec.hard_data and spec.hard_data.error == 0 else 0)
    return Parameter(
        name,
        grid.active,
        transform,
        _bounds(spec),
        exact_cells=samples.cells[exact],
        exact_values=samples.values[exact],
        sampled_cells=samples.cells,
        shrink=shrink,
    )


def _distribution(spec: Any) -> tuple[Distribution, Transform]:
    """A scalar's prior, and the transform that makes it Gaussian."""
    from scipy import stats

    match spec.kind:
        case "normal":
            return stats.norm(spec.mean, spec.std), Identity()
        case "lognormal":
            if abs(spec.mean) > _LARGEST_LOGARITHM:
                raise InputError(f"mean is that of the logarithm, which cannot be {spec.mean:g}")
            return stats.lognorm(spec.std, scale=np.exp(spec.mean)), Log()
        case "loguniform":
            bounded = stats.loguniform(spec.min, spec.max)
        case "uniform":
            bounded = stats.uniform(spec.min, spec.max - spec.min)
        case _:
            width = spec.max - spec.min
            bounded = stats.triang((spec.mode - spec.min) / width, spec.min, width)
    return bounded, NormalScore(bounded)


def _hard_data(spec: ParameterSpec, parameter: Parameter, samples: Samples) -> HardData | None:
    if spec.hard_data is None:
        return None
    errors = np.full(len(samples.cells), spec.hard_data.error)
    values = parameter.transform.to_gaussian(samples.values)
    return HardData(samples.cells, values, errors, samples.labels)


def _zones(name: str, spec: ParameterSpec, grid: Grid, document: Document) -> tuple[Zone, ...]:
    """Where boxes overlap the later one holds. The cells in no box form one more zone."""
    assert spec.prior is not None
    owner = np.zeros(grid.active.shape, dtype=np.int32)
    for number, zone in enumerate(spec.zones):
        with document.at("parameters", name, "zones", number):
            owner[cells_in(zone, grid)] = number + 1
    zones = []
    for number, source in enumerate([spec.prior, *spec.zones]):
        overrides = source.model_fields_set & set(Statistics.model_fields)
        stats = spec.prior.model_copy(
            update=source.model_dump(include=overrides, exclude_none=True)
        )
        assert stats.mean is not None and stats.variance is not None and stats.range is not None
        with document.at("parameters", name, *(("zones", number - 1) if number else ("prior",))):
            if spec.transform == "log" and abs(stats.mean) > _LARGEST_LOGARITHM:
                raise InputError(
                    f"under `transform: log` the mean is that of ln {name}, "
                    f"which cannot be {stats.mean:g}"
                )
            if spec.transform == "normal-score" and abs(stats.mean) > 4:
                raise InputError("the prior describes normal scores: use mean 0 and variance 1")
            variogram = Variogram(
                stats.model, stats.variance, stats.range, stats.angle, stats.nugget, stats.options
            )
        if (cells := (owner == number) & grid.active).any():
            zones.append(Zone(cells, stats.mean, variogram, stats.mean_std))
    return tuple(zones)


def _realizations(pattern: str, members: int, files: InputFiles) -> tuple[Path, ...]:
    if not _MEMBER.search(pattern):
        raise InputError("the pattern needs {member} or {member:03d}; members count from 0")

    def name_of(member: int) -> str:
        return _MEMBER.sub(lambda found: found[0].format(member=member), pattern)

    return tuple(files.locate(name_of(member)) for member in range(members))


def _noise(case: Case, grid: Grid | None, files: InputFiles) -> dict[str, Floats | float]:
    """The square root of Q for each field."""
    given = case.method.parameter_noise if case.method.kind == "enkf" else 0.0
    by_field = given if isinstance(given, dict) else dict.fromkeys(case.fields, given)
    noise: dict[str, Floats | float] = {}
    for name, variance in by_field.items():
        if grid is None or name not in case.fields:
            raise InputError(f'no field "{name}"{did_you_mean(name, case.fields)}')
        if isinstance(variance, str):
            values = np.where(grid.active, read_property(files.locate(variance), name, grid), 0)
            if not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(f"{variance}: every active cell needs a variance of 0 or more")
            noise[name] = np.sqrt(values).ravel()
        else:
            noise[name] = variance**0.5
    return noise
