"""The built-in simulator: incompressible oil with gas or water, under gravity."""

from simulators.twophase.simulator import TwoPhase

__all__ = ["TwoPhase"]
