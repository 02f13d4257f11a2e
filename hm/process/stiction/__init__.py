"""Valve stiction, detected and measured from a control loop's routine record."""

from hm.process.stiction.diagnosis import Diagnosis, diagnose
from hm.process.stiction.observer import LinearSystem, estimate_inputs
from hm.process.stiction.patterns import fit_ellipse, fit_trapezoid
from hm.process.stiction.position import ProcessModel, valve_position

__all__ = [
    "Diagnosis",
    "LinearSystem",
    "ProcessModel",
    "diagnose",
    "estimate_inputs",
    "fit_ellipse",
    "fit_trapezoid",
    "valve_position",
]
