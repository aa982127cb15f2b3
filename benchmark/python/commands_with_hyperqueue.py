import sys
import tempfile
from pathlib import Path

from hyperqueue.cluster import LocalCluster, WorkerConfig

from with_hyperqueue import burst, wait_for

with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder, LocalCluster(folder) as cluster:
    wait_for(Path(folder, "hq-current", "access.json"))
    cluster.start_worker(WorkerConfig(cores=2))
    client = cluster.client()
    burst(client, 10, Path(folder, "warm"))
    print("seconds", burst(client, int(sys.argv[1]), Path(folder, "last")), flush=True)
