import sys
import time

import dask
from distributed import Client, LocalCluster

from jobs import increment
from rounds import Round, read_entry

LEAN = {
    "distributed.scheduler.worker-saturation": "inf",
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.profile.enabled": False,
}


def by_futures(client, count, _):
    return client.gather(client.map(increment, range(count), pure=False))


def by_graph(client, count, index):
    graph = {(f"increment-{index}", x): (increment, x) for x in range(count)}
    return client.get(graph, list(graph))


def forgotten(client):
    """Forgetting the tasks would otherwise run on, into the next contender's round."""
    while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
        time.sleep(0.05)


def main():
    count, settings = read_entry()
    dask.config.set(LEAN if settings.get("lean") else {})
    burst = by_graph if settings.get("api") == "graph" else by_futures
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        for index, _ in enumerate(sys.stdin):
            timed = Round(index, count)
            timed.finish(burst(client, count, index), settle=lambda: forgotten(client))


if __name__ == "__main__":
    main()
