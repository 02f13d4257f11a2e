import copy
import subprocess
import sys
import textwrap
from unittest import mock

import numpy as np
import pytest
import yaml

import workflows
from workflows.case.problem import load_problem
from workflows.case.schema import ClusterSpec
from workflows.engine.clusters import connect

LINEAR_MODEL = """
import numpy as np

def respond(parameters, days):
    x = parameters["X"].ravel()
    waves = np.cos(np.outer(days / 10, np.arange(len(x))))
    half = np.arange(len(x)) < len(x) / 2
    return {"WOPR:A": waves @ np.where(half, x, 0), "WOPR:B": waves @ np.where(half, 0, x)}

def simulate(parameters, days):
    return respond(parameters, days)
"""

CASE = {
    "seed": 3,
    "members": 10,
    "grid": {"shape": [6, 1, 1], "cell": [10, 10, 10]},
    "parameters": {"X": {"prior": {"model": "exponential", "mean": 1, "variance": 2, "range": 40}}},
    "observations": {"file": "history.csv", "error": {"absolute": 0.5}},
    "simulator": {"kind": "python", "function": "model.py:simulate"},
    "method": {"kind": "enkf", "state": "rerun"},
}


class Project:
    """A user's folder with a small linear case, which a test then changes."""

    def __init__(self, folder, scheduler):
        self.folder = folder
        self.case = folder / "case.yaml"
        self.out = folder / "out"
        self.data = copy.deepcopy(CASE)
        self.write("model.py", LINEAR_MODEL)
        self.write("history.csv", "DAYS,WOPR:A,WOPR:B\n10,1.5,-1\n20,0.5,2\n30,2,-0.5\n")
        self.set({"cluster": {"kind": "scheduler", "address": scheduler}})

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(textwrap.dedent(text).lstrip("\n"))
        return self.folder / name

    def model(self, source):
        """Add to the model's file; `respond` is the linear model."""
        self.write("model.py", LINEAR_MODEL + textwrap.dedent(source))

    def set(self, entries=None):
        """Replace entries of the case file, given by dotted key."""
        for dotted, value in (entries or {}).items():
            *parents, last = dotted.split(".")
            place = self.data
            for parent in parents:
                place = place.setdefault(parent, {})
            place[last] = value
        self.case.write_text(yaml.safe_dump(self.data, sort_keys=False))
        return self

    def load(self, *overrides):
        return load_problem(self.case, overrides)

    def refusal(self, *overrides):
        with pytest.raises(workflows.InputError) as caught:
            self.load(*overrides)
        return str(caught.value)

    def run(self, *overrides, out=None):
        """Run in this process. The report would take longer than the match, so it is left blank."""
        with mock.patch("workflows.outputs.render_report", return_value=""):
            return workflows.run(self.case, out or self.out, overrides=overrides, quiet=True)

    def command(self, *arguments):
        return [sys.executable, "-m", "workflows", *map(str, arguments)]

    def cli(self, *arguments):
        done = subprocess.run(
            self.command(*arguments), cwd=self.folder, capture_output=True, text=True, timeout=600
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def exact_posterior(self):
        """The mean and covariance of X in the linear case, in closed form."""
        x = np.arange(6) * 10.0
        prior = 2 * 0.05 ** (np.abs(x[:, None] - x) / 40)
        waves = np.cos(np.outer([1, 2, 3], np.arange(6)))
        model = np.vstack([waves * (x < 30), waves * (x >= 30)])
        gain = prior @ model.T @ np.linalg.inv(model @ prior @ model.T + 0.25 * np.eye(6))
        observed = np.array([1.5, 0.5, 2, -1, 2, -0.5])
        return 1 + gain @ (observed - model.sum(axis=1)), prior - gain @ model @ prior


@pytest.fixture(scope="session")
def scheduler():
    """One worker for all tests, which spares each of them the start of a cluster."""
    with connect(ClusterSpec(workers=1), 1) as client:
        yield client.scheduler.address


@pytest.fixture
def project(tmp_path, scheduler):
    return Project(tmp_path, scheduler)


@pytest.fixture(scope="module")
def module_project(tmp_path_factory, scheduler):
    return Project(tmp_path_factory.mktemp("project"), scheduler)
