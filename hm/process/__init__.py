"""Estimation for process engineers, on the same ensemble core as the reservoir filter."""

from hm.process.continuous import ContinuousFilter, continuous_filter
from hm.process.ensemble import EnsembleFilter, ensemble_filter
from hm.process.filtering import Diverged, Estimate
from hm.process.greybox.extension import chi_squared_test, extend_model
from hm.process.greybox.horizon import horizon_estimate
from hm.process.greybox.moving import MovingHorizonFilter, moving_horizon_filter
from hm.process.kalman import (
    ExtendedFilter,
    KalmanFilter,
    UnscentedFilter,
    extended_filter,
    kalman_filter,
    unscented_filter,
)
from hm.process.likelihood import ekf_likelihood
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
from hm.process.splines.fit import amle, least_squares
from hm.process.splines.problem import SteadyStates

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
    "MovingHorizonFilter",
    "Noise",
    "ParticleFilter",
    "Record",
    "Result",
    "SteadyStates",
    "Unknown",
    "UnscentedFilter",
    "amle",
    "chi_squared_test",
    "continuous_filter",
    "ekf_likelihood",
    "em",
    "ensemble_filter",
    "extend_model",
    "extended_filter",
    "extended_smoother",
    "horizon_estimate",
    "kalman_filter",
    "kalman_smoother",
    "least_squares",
    "moving_horizon_filter",
    "particle_filter",
    "particle_smoother",
    "simulate",
    "unscented_filter",
    "unscented_smoother",
]
