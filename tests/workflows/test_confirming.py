"""The confirming option, against equations 6.18 and 6.19 written out launch by launch."""

import numpy as np
from numpy.testing import assert_allclose

from simulators import Request

SIMULATOR = {
    "kind": "two-phase",
    "units": "metric",
    "porosity": 0.2,
    "fluids": {
        "oil": {"viscosity": 3, "density": 800},
        "water": {"viscosity": 1, "density": 1000},
    },
    "relperm": {},
    "wells": {
        "I": {"i": 1, "j": 1, "k": 1, "radius": 0.1, "inject": "water", "bhp": 200},
        "P": {"i": 6, "j": 1, "k": 1, "radius": 0.1, "bhp": 100},
    },
}


def test_each_forecast_starts_from_the_state_that_the_confirming_run_left(project, tmp_path):
    project.write("history.csv", "DAYS,WOPR:P\n10,20\n20,18\n30,12\n40,5\n")
    prior = {"mean": 4, "variance": 0.3, "range": 30}
    project.set({
        "members": 4,
        "parameters": {"PERMX": {"transform": "log", "prior": prior}},
        "simulator": SIMULATOR,
        "method.state": "confirming",
    })  # fmt: skip
    run, simulator = project.run(), project.load().simulator

    state = None
    for number, (step, following) in enumerate(zip(run.steps, run.steps[1:], strict=False)):
        start, day = 10.0 * number, 10.0 * number + 10
        parameters = {"PERMX": step["PERMX"].values[2]}
        confirmed = tmp_path / f"state-{number}"
        confirmed.mkdir()
        common = {"member": 2, "parameters": parameters, "keys": ("WOPR:P",), "folder": tmp_path}
        simulator.run(
            Request(
                days=np.array([day]),
                start_day=start,
                state_in=state,
                state_day=day,
                state_out=confirmed,
                **common,
            )
        )
        state = confirmed
        ahead = Request(days=np.array([day + 10]), start_day=day, state_in=state, **common)
        assert_allclose(following["predicted"][2], simulator.run(ahead)["WOPR:P"], rtol=1e-12)
    assert run.summary()["simulations"] == 4 * 5
