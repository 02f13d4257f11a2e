"""Estimation for process engineers, on the same ensemble core as the reservoir filter."""

from hm.process.continuous import ContinuousFilter, continuous_filter
from hm.process.ensemble import EnsembleFilter, ensemble_filter
from hm.process.filtering import Diverged, Estimate
from hm.process.kalman import (
    ExtendedFilter,
    KalmanFilter,
    UnscentedFilter,
    extended_filter,
    kalman_filter,
    unscented_filter,
)
from hm.process.maximisation import em
from hm.process.model import Model, Unknown
from hm.process.noise import Gaussian, Mixture, Noise
from hm.process.particle import ParticleFilter, particle_filter
from hm.process.record import Record
from hm.process.result import Result
from hm.process.simulation import simulate
from hm.process.smoothing import (
    extended_smoother,
    kalman_smoother,
    particle_smoother,
    unscented_smoother,
)

__all__ = [
    "ContinuousFilter",
    "Diverged",
    "EnsembleFilter",
    "Estimate",
    "ExtendedFilter",
    "Gaussian",
    "KalmanFilter",
    "Mixture",
    "Model",
    "Noise",
    "ParticleFilter",
    "Record",
    "Result",
    "Unknown",
    "UnscentedFilter",
    "continuous_filter",
    "em",
    "ensemble_filter",
    "extended_filter",
    "extended_smoother",
    "kalman_filter",
    "kalman_smoother",
    "particle_filter",
    "particle_smoother",
    "simulate",
    "unscented_filter",
    "unscented_smoother",
]
