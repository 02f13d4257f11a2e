"""The update kernel against iterative_ensemble_smoother, given the same perturbations."""

import iterative_ensemble_smoother as peer
import numpy as np

from hm.analysis import analyse

for members, unknowns, data in [(100, 2000, 30), (50, 2000, 1000)]:
    rng = np.random.default_rng(0)
    ensemble = rng.standard_normal((members, unknowns))
    predicted = np.tanh(ensemble) @ rng.standard_normal((unknowns, data)) / np.sqrt(unknowns)
    observed, error = rng.standard_normal(data), rng.uniform(0.1, 1, data)
    noise = rng.standard_normal((members, data))
    noise -= noise.mean(axis=0)

    ours = analyse(predicted, observed, error, noise).increment(ensemble)
    smoother = peer.ESMDA(covariance=error**2, observations=observed, alpha=1, seed=0)
    smoother.prepare_assimilation(
        Y=predicted.T, truncation=1.0, observation_perturbations=(noise * error).T
    )
    theirs = smoother.assimilate_batch(X=ensemble.T.copy()).T - ensemble
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    print(f"{members} members, {data} data: largest relative difference {difference:.1e}")
