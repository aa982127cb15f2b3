from distributed import Client, LocalCluster

from data_rounds import play

if __name__ == "__main__":
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        play(
            lambda array: client.scatter(array, broadcast=True, hash=False),
            lambda function, *args: client.submit(function, *args, pure=False),
            client.gather,
        )
