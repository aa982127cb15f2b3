import functools
import os

os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

import ray

from data_rounds import play

remote = functools.cache(ray.remote)

if __name__ == "__main__":
    ray.init(num_cpus=2, include_dashboard=False, _node_ip_address="127.0.0.1")
    try:
        play(ray.put, lambda function, *args: remote(function).remote(*args), ray.get)
    finally:
        ray.shutdown()
