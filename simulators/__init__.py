"""The simulator protocol, its adapters and the built-in simulator."""

from simulators.protocol import (
    Context,
    Request,
    Responses,
    Settings,
    SimulationError,
    Simulator,
    StatefulSimulator,
)

__all__ = [
    "Context",
    "Request",
    "Responses",
    "Settings",
    "SimulationError",
    "Simulator",
    "StatefulSimulator",
]
