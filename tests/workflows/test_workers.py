import time
from contextlib import nullcontext

from distributed import Client

from workflows.engine.clusters import Cluster
from workflows.engine.workers import Workers


def test_results_that_are_slow_to_fetch_arrive_while_the_cluster_is_tended(scheduler):
    class Slow(int):
        def __reduce__(self):
            time.sleep(1.2)
            return int, (int(self),)

    def slow(number):
        return Slow(number)

    tended = []
    with (
        Client(scheduler, set_as_default=False) as client,
        Workers(nullcontext(Cluster(client, tended.append))) as workers,
    ):
        assert workers.all(slow, [(1,), (2,), (3,)]) == [1, 2, 3]
    assert len(tended) > 1
