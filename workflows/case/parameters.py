"""The uncertain parameters of a case: their priors, and the limits that always hold."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from grids.errors import InputError, did_you_mean
from grids.geometry import Floats, Grid, Indices
from grids.grdecl import read_property
from grids.prior import Field, HardData, Prior, Zone
from grids.variogram import Variogram
from hm.transforms import Identity, Log, Transform
from workflows.case.boxes import cells_in
from workflows.case.document import Document
from workflows.case.files import InputFiles
from workflows.case.schema import Case, ParameterSpec, Statistics
from workflows.errors import Problems
from workflows.inputs.samples import Samples, read_samples

_MEMBER = re.compile(r"\{member(:0?\d?d?)?\}")
# Ready-made realizations are all read in advance when they hold no more values than this.
_CHECKED_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class Parameter:
    """One field, flattened in deck order."""

    name: str
    transform: Transform
    bounds: tuple[float, float]
    exact_cells: Indices
    exact_values: Floats
    sampled_cells: Indices
    """Every cell with hard data, exact or not."""
    noise: Floats | float = 0.0
    """The standard deviation added before an update, in Gaussian units."""

    def constrained(self, values: Floats, first_cell: int = 0) -> Floats:
        """Physical values of consecutive cells, within the bounds and at the exact hard data."""
        values = np.clip(values, *self.bounds)
        offsets = self.exact_cells - first_cell
        here = (offsets >= 0) & (offsets < values.shape[-1])
        values[..., offsets[here]] = self.exact_values[here]
        return values

    def checked(self, values: Floats, grid: Grid, source: object) -> Floats:
        """A user's (k, j, i) array, with NaN where inactive and a usable value everywhere else."""
        usable = np.isfinite(values) & ((values > 0) | (not isinstance(self.transform, Log)))
        for k, j, i in np.argwhere(grid.active & ~usable)[:1]:
            wanted = "positive under `transform: log`" if np.isfinite(values[k, j, i]) else "finite"
            raise InputError(
                f"{source}: {self.name} is {values[k, j, i]:g} in the active cell "
                f"({i + 1}, {j + 1}, {k + 1}), but must be {wanted}"
            )
        return np.where(grid.active, values, np.nan)


@dataclass(frozen=True, eq=False)
class Parameters:
    """All parameters together, since correlated fields are drawn together."""

    grid: Grid
    by_name: Mapping[str, Parameter]
    gaussian: Prior | None
    files: Mapping[str, tuple[Path, ...]]
    """Ready-made realizations, one for each member."""

    def draw(self, member: int, rng: np.random.Generator) -> dict[str, Floats]:
        """One member of the prior, flat and in physical units."""
        drawn = self.gaussian.draw(rng) if self.gaussian else {}
        values = {name: self.by_name[name].transform.to_physical(drawn[name]) for name in drawn}
        values |= {name: self.realization(name, member) for name in self.files}
        return {name: p.constrained(values[name].ravel()) for name, p in self.by_name.items()}

    def realization(self, name: str, member: int) -> Floats:
        path, parameter = self.files[name][member], self.by_name[name]
        values = np.clip(read_property(path, name, self.grid), *parameter.bounds)
        return parameter.checked(values, self.grid, path)


def load_parameters(case: Case, grid: Grid, document: Document, files: InputFiles) -> Parameters:
    problems = Problems()
    by_name, fields, ready_made = {}, {}, {}
    for name, spec in case.parameters.items():
        with problems.collecting(), document.at("parameters", name):
            samples = _samples(name, spec, grid, document, files)
            by_name[name] = _parameter(name, spec, samples)
            if spec.prior.files:
                with document.at("parameters", name, "prior", "files"):
                    ready_made[name] = _realizations(spec.prior.files, case.members, files)
            else:
                hard_data = _hard_data(spec, by_name[name], samples)
                fields[name] = Field(_zones(name, spec, grid, document), hard_data)
    problems.raise_any()
    with document.at("method", "parameter_noise"):
        for name, noise in _noise(case, grid, files).items():
            by_name[name] = replace(by_name[name], noise=noise)
    parameters = Parameters(grid, by_name, Prior(grid, fields) if fields else None, ready_made)
    for name in ready_made:
        for member in range(min(case.members, 1 + _CHECKED_VALUES // grid.active.size)):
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


def _parameter(name: str, spec: ParameterSpec, samples: Samples) -> Parameter:
    exact = slice(None if spec.hard_data and spec.hard_data.error == 0 else 0)
    transform: Transform = Log() if spec.transform == "log" else Identity()
    return Parameter(
        name, transform, _bounds(spec), samples.cells[exact], samples.values[exact], samples.cells
    )


def _hard_data(spec: ParameterSpec, parameter: Parameter, samples: Samples) -> HardData | None:
    if spec.hard_data is None:
        return None
    errors = np.full(len(samples.cells), spec.hard_data.error)
    values = parameter.transform.to_gaussian(samples.values)
    return HardData(samples.cells, values, errors, samples.labels)


def _zones(name: str, spec: ParameterSpec, grid: Grid, document: Document) -> tuple[Zone, ...]:
    """Where boxes overlap the later one holds. The cells in no box form one more zone."""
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
            if spec.transform == "log" and abs(stats.mean) > 50:
                raise InputError(
                    f"under `transform: log` the mean is that of ln {name}, "
                    f"which cannot be {stats.mean:g}"
                )
            variogram = Variogram(
                stats.model, stats.variance, stats.range, stats.angle, stats.nugget, stats.options
            )
        if (cells := (owner == number) & grid.active).any():
            zones.append(Zone(cells, stats.mean, variogram))
    return tuple(zones)


def _realizations(pattern: str, members: int, files: InputFiles) -> tuple[Path, ...]:
    if not _MEMBER.search(pattern):
        raise InputError("the pattern needs {member} or {member:03d}; members count from 0")

    def name_of(member: int) -> str:
        return _MEMBER.sub(lambda found: found[0].format(member=member), pattern)

    return tuple(files.locate(name_of(member)) for member in range(members))


def _noise(case: Case, grid: Grid, files: InputFiles) -> dict[str, Floats | float]:
    """The square root of Q for each field."""
    given = case.method.parameter_noise
    by_field = given if isinstance(given, dict) else dict.fromkeys(case.parameters, given)
    noise: dict[str, Floats | float] = {}
    for name, variance in by_field.items():
        if name not in case.parameters:
            raise InputError(f'no field "{name}"{did_you_mean(name, case.parameters)}')
        if isinstance(variance, str):
            values = np.where(grid.active, read_property(files.locate(variance), name, grid), 0)
            if not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(f"{variance}: every active cell needs a variance of 0 or more")
            noise[name] = np.sqrt(values).ravel()
        else:
            noise[name] = variance**0.5
    return noise
