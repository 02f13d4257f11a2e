"""Estimation for process engineers, on the same ensemble core as the reservoir filter."""

from hm.process.model import Model, Unknown
from hm.process.noise import Gaussian, Mixture, Noise
from hm.process.record import Record
from hm.process.result import Result
from hm.process.simulation import simulate

__all__ = [
    "Gaussian",
    "Mixture",
    "Model",
    "Noise",
    "Record",
    "Result",
    "Unknown",
    "simulate",
]
