import shutil
import sys
import tempfile
import time
from pathlib import Path

from hyperqueue import Job
from hyperqueue.cluster import LocalCluster, WorkerConfig

from rounds import read_entry, report


def wait_for(path):
    for _ in range(600):
        if path.exists():
            return
        time.sleep(0.05)
    raise TimeoutError("HyperQueue's server did not start.")


def burst(client, count, marker):
    """Gives the seconds until the last task, whose time is that of the file that it touches.

    The client only polls for the end, which would add a delay that is not the scheduler's.
    """
    no_op, quiet = shutil.which("true"), dict(stdout=None, stderr=None)
    start = time.time()
    job = Job()
    for _ in range(count - 1):
        job.program([no_op], priority=1, **quiet)
    job.program(["touch", str(marker)], **quiet)
    # It raises if any task failed.
    client.wait_for_jobs([client.submit(job)])
    return marker.stat().st_mtime - start


def main():
    count, _ = read_entry()
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder, LocalCluster(folder) as cluster:
        wait_for(Path(folder, "hq-current", "access.json"))
        for _ in range(2):
            cluster.start_worker(WorkerConfig(cores=1))
        client = cluster.client()
        for index, _ in enumerate(sys.stdin):
            report(index, count / burst(client, count, Path(folder, f"last-{index}")))


if __name__ == "__main__":
    main()
