"""The Python side of harness/race.mts: a line on stdin asks for a round."""

import json
import signal
import sys
import time


def read_entry():
    """Gives the number of jobs and the settings."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    entry = json.loads(sys.argv[1])
    return entry["count"], entry.get("settings", {})


def report(index, rate):
    print(f"round {index}: {rate}", flush=True)


class Round:
    """Its clock runs from its making until `finish`."""

    def __init__(self, index, count):
        self.index, self.count, self.start = index, count, time.perf_counter()

    def finish(self, results, settle=lambda: None):
        seconds = time.perf_counter() - self.start
        if list(results) != list(range(1, self.count + 1)):
            raise AssertionError("The results are wrong.")
        settle()
        report(self.index, self.count / seconds)
