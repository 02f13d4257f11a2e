"""For the joint filter: simulators' saved states into an ensemble on disk, and back."""

from pathlib import Path

import numpy as np

from simulators.protocol import StatefulSimulator
from workflows.store.ensembles import Ensemble
from workflows.store.outcomes import Outcomes


def gather_states(
    simulator: StatefulSimulator,
    saved: Outcomes,
    target: Ensemble,
    members: tuple[int, ...],
    batch: range,
) -> None:
    target.write_batch(
        batch, {m: simulator.read_state(saved.state(m)) for m in batch if m in members}
    )


def scatter_state(
    simulator: StatefulSimulator, saved: Outcomes, source: Ensemble, folder: Path, member: int
) -> None:
    """Write a member's updated state under `folder`, where `Outcomes` will look for it."""
    staged = saved.folder.scratch()
    arrays = {name: np.asarray(values) for name, values in source.member(member).items()}
    simulator.write_state(saved.state(member), arrays, staged)
    place = folder / saved.state(member).relative_to(saved.path)
    place.parent.mkdir(exist_ok=True)
    if not place.exists():
        staged.rename(place)
