"""A user's function of states, inputs, parameters and time, made to work on whole ensembles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from inspect import signature
from typing import Any

import numpy as np
from scipy.integrate import RK45, solve_ivp

from hm.arrays import Floats, Indices
from hm.process import kernels
from hm.process.tracing import Tape, Traced

Names = tuple[str, ...]
Function = Callable[..., Any]

_RK4 = [[0, 0, 0, 0], [3, 0, 0, 0], [0, 3, 0, 0], [0, 0, 6, 0], [1, 2, 2, 1], [0, 0, 0, 0]]
TABLEAUS = {
    "euler": np.array([[0.0], [1.0], [0.0]]),
    "rk4": np.array(_RK4) / 6,
    # Dormand and Prince's pair. Its seventh stage, at the end of the step, only finds the error.
    "rk45": np.vstack([np.pad(RK45.A, ((0, 0), (0, 2))), *[np.append(RK45.B, 0)] * 2, RK45.E]),
}
_NEWTON_STEPS = 50


class Named(np.ndarray):
    """A vector whose entries can also be had by name, as `x.level` or `x["level"]`."""

    def __getattribute__(self, name: str) -> Any:
        names = object.__getattribute__(self, "__dict__").get("_names", ())
        return self[name] if name in names else object.__getattribute__(self, name)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return np.asarray(self)[key]
        if key not in self._names:
            raise KeyError(key)
        return np.asarray(self)[self._names.index(key)]


@dataclass(frozen=True, eq=False)
class Equations:
    """Takes x (member, state), and u, p and t for each member or one for all."""

    code: Indices | Callable[[Floats], None]
    """The table of operations, or a Python function that fills the result registers."""
    constants: Floats
    results: Indices
    obstacle: str = ""
    """Why the equations could not be recorded."""

    def __call__(self, x: Floats, u: Floats, p: Floats, t: Floats | float = 0.0) -> Floats:
        if self._highest < x.shape[-1]:  # The results are states, as most outputs are.
            return _rows(x).take(self.results, axis=1)
        return self._launch(kernels.evaluate, x, _rows(u), _rows(p), _column(t))

    @cached_property
    def _highest(self) -> int:
        return int(self.results.max(initial=0))

    def integral(
        self,
        x: Floats,
        u: Floats,
        p: Floats,
        t: Floats | float,
        span: Floats | float,
        method: str,
        step: float | None,
    ) -> Floats:
        """x a `span` later, where these equations give its rate of change."""
        rest = _rows(u), _rows(p), _column(t), _column(span)
        if method in TABLEAUS:
            return self._launch(kernels.integrate, x, *rest, TABLEAUS[method], float(step or 0))
        each = (np.broadcast_to(part, (len(x), part.shape[1])) for part in rest)
        return np.array([self._stiff(*member) for member in zip(x, *each, strict=True)])

    def _stiff(self, x: Floats, u: Floats, p: Floats, t: Floats, span: Floats) -> Floats:
        if not np.isfinite(self(x[None], u, p, t)).all():
            return x * np.nan
        solution = solve_ivp(
            lambda time, state: self(state[None], u, p, time)[0],
            (t[0], t[0] + span[0]),
            x,
            method="LSODA",
            rtol=kernels.TOLERANCE,
            atol=1e-6 * kernels.TOLERANCE * (np.abs(x).max() or 1.0),
        )
        return solution.y[:, -1] if solution.success else x * np.nan

    def _launch(self, kernel: Any, x: Floats, *rest: Any) -> Floats:
        if not callable(self.code):
            return kernel(self.code, self.constants, self.results, _rows(x), *rest)
        with np.errstate(all="ignore"):
            return kernel.py_func(self.code, self.constants, self.results, _rows(x), *rest)


def equations(
    label: str, function: Function, arguments: Sequence[Mapping[str, float]], results: Names
) -> Equations:
    """Check `function(x, u, p[, t])` on the given values of x, u and p, and record it."""
    names = [tuple(group) for group in arguments]
    ends = np.cumsum([len(group) for group in names])
    timed = _takes_time(label, function)

    def call(vector: Callable[[Any, Names], Any], values: Any) -> list[Any]:
        x, u, p = map(vector, np.split(values, ends)[:3], names)
        time = [vector(values[-1:], ())[0]] if timed else []
        return _listed(label, function(x, u, p, *time), results)

    def on_numbers(values: Floats) -> Floats:
        return np.hstack(call(_named, values)).astype(float)

    start = np.array([*(value for group in arguments for value in group.values()), 0.0])
    try:
        with np.errstate(all="ignore"):
            count = on_numbers(start).size
    except (AttributeError, KeyError, IndexError) as error:
        known = "; ".join(
            f"{v} has {', '.join(n) or 'none'}" for v, n in zip("xup", names, strict=True)
        )
        raise ValueError(f"{label} asks for what the model lacks ({error}): {known}") from error
    except ArithmeticError:
        count = len(results)
    if count != len(results):
        raise ValueError(f"{label} returns {count} values for {len(results)}: {', '.join(results)}")
    tape = Tape(len(start))
    try:
        values = call(partial(Traced, tape), np.arange(len(start)))
        where = np.hstack([tape.registers(value) for value in values]).astype(np.intp)
    except Exception as error:  # It works on numbers, so whatever stopped it is the tracing.
        each = partial(_member_by_member, on_numbers)
        return _in_python(each, len(start), len(results), f"{label}: {error}")
    return Equations(np.array(tape.rows, np.intp).reshape(-1, 5), np.array(tape.values), where)


def eliminated(
    outer: Equations, relations: Equations, guess: Floats, sizes: Sequence[int]
) -> Equations:
    """Equations in x and z as equations in x alone, with z from relations(x, z) = 0 by Newton."""

    def solve(values: Floats) -> Floats:
        x, u, p, t = np.split(values, np.cumsum(sizes), axis=1)
        full = np.hstack([x, np.tile(guess, (len(x), 1))])
        z, which = full[:, sizes[0] :], np.arange(sizes[0], full.shape[1])
        for _ in range(_NEWTON_STEPS):
            residual, slope = linearised(relations, full, u, p, t[:, 0], which)
            slope[~(np.abs(np.linalg.det(slope)) > 0)] = np.nan
            change = np.linalg.solve(slope, residual[..., None])[..., 0]
            z -= change
            moving = np.abs(change) > 1e-12 * (np.abs(z) + np.abs(guess))
            if not moving.any():
                break
        z[moving] = np.nan
        return outer(full, u, p, t[:, 0])

    return _in_python(solve, sum(sizes) + 1, len(outer.results), outer.obstacle)


def linearised(
    function: Function, x: Floats, u: Floats, p: Floats, t: Any, which: Indices | None = None
) -> tuple[Floats, Floats]:
    """Values (member, result) and central differences (member, result, state) at each row of x."""
    which = np.arange(x.shape[1]) if which is None else which
    h = 1e-5 * np.where(x[:, which] == 0, 1.0, np.maximum(np.abs(x[:, which]), 1e-3))
    copies = 2 * len(which) + 2
    points = np.repeat(x[:, None], copies, axis=1)
    points[:, 2 * np.arange(len(which)), which] += h
    points[:, 2 * np.arange(len(which)) + 1, which] -= h
    u, p, t = (a if len(a) == 1 else a.repeat(copies, 0) for a in (_rows(u), _rows(p), _column(t)))
    values = function(points.reshape(-1, x.shape[1]), u, p, t).reshape(len(x), copies, -1)
    with np.errstate(invalid="ignore"):
        slopes = (values[:, :-2:2] - values[:, 1:-2:2]) / (2 * h[..., None])
    return values[:, -1], slopes.transpose(0, 2, 1)


def _in_python(batch: Function, arguments: int, results: int, obstacle: str) -> Equations:
    def fill(registers: Floats) -> None:
        registers[arguments:] = batch(registers[:arguments].T).T

    return Equations(fill, np.zeros(arguments + results), arguments + np.arange(results), obstacle)


def _member_by_member(function: Function, values: Floats) -> Floats:
    return np.array([function(member.copy()) for member in values])


def _takes_time(label: str, function: Function) -> bool:
    if callable(function):
        for count in (3, 4):
            try:
                signature(function).bind(*range(count))
            except TypeError:
                continue
            return count == 4
    raise ValueError(f"{label} must be a function of (x, u, p) or of (x, u, p, t)")


def _listed(label: str, returned: Any, results: Names) -> list[Any]:
    if returned is None:
        raise ValueError(f"{label} returns nothing; it must return {', '.join(results)}")
    if not isinstance(returned, Mapping):
        return list(returned) if isinstance(returned, list | tuple) else [returned]
    if set(returned) != set(results):
        raise ValueError(f"{label} returns {', '.join(returned)} for {', '.join(results)}")
    return [returned[name] for name in results]


def _named(values: Floats, names: Names) -> Named:
    vector: Any = values.view(Named)
    vector._names = names
    return vector


def _rows(values: Floats) -> Floats:
    values = np.ascontiguousarray(values, np.float64)
    return values if values.ndim == 2 else values[None]


def _column(values: Floats | float) -> Floats:
    return np.array(values, np.float64).reshape(-1, 1)
