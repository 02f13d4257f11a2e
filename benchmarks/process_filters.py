"""The unscented and ensemble filters beside filterpy, and the particle filter beside `particles`.

Both sides get the same equations, data, sigma points or sizes, and resampling rule, and both keep a
mean and a variance for every sample. Our time includes building the model and the labelled result.
Times are CPU seconds on one thread, the best of three taken in turns, after a run that loads
compiled code. The errors against the simulated truth show that both sides did the same job.

Needs the extra `bench`, and `pip install --no-deps particles`, which asks for a numpy before 2.
"""

from time import process_time

import numpy as np
import particles
from filterpy.kalman import EnsembleKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from particles import collectors, distributions, state_space_models
from threadpoolctl import threadpool_limits

from hm import process

SAMPLES = 500
Q, R = 0.01, 0.1


def pendulum(x):
    return np.array([x[0] + 0.05 * x[1], x[1] - 0.5 * np.sin(x[0]) - 0.01 * x[1]])


def ring(x):
    return x + 0.01 * ((np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8)


def scalar(x):
    return 0.9 * x + 0.2 * np.sin(x)


def model(dynamics, size):
    """Every other state is measured."""
    states = {f"x{i}": process.Unknown(0.5, std=1.0) for i in range(size)}
    return process.Model(
        lambda x, u, p: dynamics(x),
        states=states,
        outputs=list(states)[::2],
        process_noise=Q,
        measurement_noise=R,
    )


def with_filterpy(dynamics, size, y, members=None):
    shared = {"dim_z": y.shape[1], "dt": 1, "hx": lambda x: x[::2], "fx": lambda x, dt: dynamics(x)}
    if members:
        peer = EnsembleKalmanFilter(np.full(size, 0.5), np.eye(size), N=members, **shared)
    else:
        points = MerweScaledSigmaPoints(size, alpha=np.sqrt(3 / size), beta=2, kappa=0)
        peer = UnscentedKalmanFilter(size, points=points, **shared)
        peer.x = np.full(size, 0.5)
    peer.Q, peer.R = Q * np.eye(size), R * np.eye(y.shape[1])
    kept = [(peer.x, peer.P)]
    for measurement in y[1:]:
        peer.predict()
        peer.update(measurement)
        kept.append((peer.x.copy(), peer.P.diagonal().copy()))
    return np.array([mean for mean, _ in kept])


def with_particles(dynamics, size, y, particles_):
    class Plant(state_space_models.StateSpaceModel):
        def PX0(self):
            return normal(np.full(size, 0.5), 1.0)

        def PX(self, t, xp):
            return normal(dynamics(xp.T).T, Q)

        def PY(self, t, xp, x):
            return distributions.Normal(x if size == 1 else x[:, 0], np.sqrt(R))

    def normal(mean, variance):
        if size == 1:
            return distributions.Normal(mean, np.sqrt(variance))
        return distributions.MvNormal(mean, cov=variance * np.eye(size))

    bootstrap = state_space_models.Bootstrap(ssm=Plant(), data=y[:, 0])
    peer = particles.SMC(fk=bootstrap, N=particles_, collect=[collectors.Moments()])
    peer.run()
    return np.reshape([moments["mean"] for moments in peer.summaries.moments], (-1, size))


def compare(label, dynamics, size, ours, peer, samples=SAMPLES, **count):
    rng = np.random.default_rng(0)
    truth = process.simulate(model(dynamics, size), np.arange(samples), rng=rng)
    y = truth.measured.values
    options = count | {"rng": rng} if count else {}

    def run_ours(y):
        record = process.Record(np.arange(len(y)), y)
        return ours(model(dynamics, size), record, **options)["states"].values

    sides = run_ours, lambda y: peer(dynamics, size, y, *count.values())
    seconds, errors = np.full(2, np.inf), np.zeros(2)
    for data in (y[:20], y, y, y):
        for side, work in enumerate(sides):
            began = process_time()
            means = work(data)
            if data is y:
                seconds[side] = min(seconds[side], process_time() - began)
                errors[side] = np.sqrt(np.mean((means - truth.states.values)[10:] ** 2))
    each = 1e6 * seconds / samples
    print(
        f"{label:<40}{each[0]:9.0f}{each[1]:9.0f}{each[1] / each[0]:7.1f}"
        f"{errors[0]:9.3f}{errors[1]:9.3f}"
    )


def main():
    print(
        f"{'µs per sample, and RMSE':<40}{'ours':>9}{'peer':>9}{'ratio':>7}{'ours':>9}{'peer':>9}"
    )
    for dynamics, size, samples in ((pendulum, 2, 2000), (ring, 10, 1000), (ring, 40, 300)):
        compare(
            f"unscented, {size} states",
            dynamics,
            size,
            process.unscented_filter,
            with_filterpy,
            samples,
        )
    for dynamics, size in ((pendulum, 2), (ring, 40)):
        label = f"ensemble, {size} states, 100 members"
        compare(label, dynamics, size, process.ensemble_filter, with_filterpy, 200, members=100)
    for dynamics, size in ((scalar, 1), (pendulum, 2)):
        for count, samples in ((100, 1000), (1000, 1000), (100_000, 40)):
            label = f"particle, {size} states, {count:,} particles"
            compare(
                label,
                dynamics,
                size,
                process.particle_filter,
                with_particles,
                samples,
                particles=count,
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
