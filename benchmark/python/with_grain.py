import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import trio
from grain.delayed import delayed, each, run
from grain.resource import Node

from jobs import increment_async
from rounds import Round, read_entry

# The network namespace is ours alone, so these are free.
WORKERS_PORT, HEADS_PORT = 4242, 4243
WORKERS_URL, HEADS_URL = (f"tcp://127.0.0.1:{port}" for port in (WORKERS_PORT, HEADS_PORT))


def start(cleanup, *command):
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    cleanup.callback(process.wait)
    cleanup.callback(process.kill)


def start_gnaw(cleanup):
    gnaw = Path(sys.executable).with_name("gnaw")
    start(cleanup, gnaw, "-hurl", HEADS_URL, "-wurl", WORKERS_URL)
    for _ in range(600):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", WORKERS_PORT)) == 0:
                return time.sleep(0.5)
        time.sleep(0.05)
    raise TimeoutError("Gnaw did not start.")


def main():
    count, settings = read_entry()
    use_gnaw = settings.get("scheduler") == "gnaw"
    config = Path(f"grain-{time.time_ns()}.toml")
    config.write_text(f'address = "{WORKERS_URL}"\n[head.gnaw]\nenabled = {json.dumps(use_gnaw)}\n')
    increment = delayed(increment_async)

    async def rounds():
        offer = json.dumps({"Node": {"N": 1, "M": 1}})
        for _ in range(2):
            start(cleanup, sys.executable, "-m", "grain.worker", "--url", WORKERS_URL, "-r", offer)
        index = 0
        while await trio.to_thread.run_sync(sys.stdin.readline, abandon_on_cancel=True):
            timed = Round(index, count)
            timed.finish(await each([(increment @ Node(1, 1))(x) for x in range(count)]))
            index += 1

    with ExitStack() as cleanup:
        if use_gnaw:
            start_gnaw(cleanup)
        run(rounds, config_file=str(config), **({"gnaw": HEADS_URL} if use_gnaw else {}))


if __name__ == "__main__":
    main()
