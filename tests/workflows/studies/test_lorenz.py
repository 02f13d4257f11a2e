import pytest

from workflows.studies.lorenz import EXPERIMENTS, run


def test_the_analysis_errors_are_within_15_percent_of_dappers():
    findings = run(seed=1, repeats=1)
    for name, experiment in EXPERIMENTS.items():
        assert findings[f"{name}: RMSE"] == pytest.approx(experiment.recorded, rel=0.15)
