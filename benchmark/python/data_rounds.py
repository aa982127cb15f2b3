"""The work of the rows on large values, for any scheduler that has futures."""

import json
import sys
import time

import numpy

from rounds import read_entry, report


def element(array, index):
    return float(array[index])


def make(length, value):
    return numpy.full(length, value, dtype=numpy.float64)


def double(array):
    return array * 2


def last(array):
    return float(array[-1])


def play(put, submit, gather):
    """Reports the milliseconds of each round."""
    count, settings = read_entry()
    length = json.loads(sys.argv[1])["argument"] * 2**20 // 8

    def chains(values):
        return [submit(last, submit(double, submit(make, length, value))) for value in values]

    def readers(array):
        shared = put(array)
        return [submit(element, shared, i) for i in range(count)]

    for number, _ in enumerate(sys.stdin):
        are_chains = settings["kind"] == "chains"
        array = None if are_chains else numpy.arange(length, dtype=numpy.float64) + number
        values = [2 * (number * count + i) + 1 for i in range(count)]
        expected = [2 * values[i] if are_chains else number + i for i in range(count)]
        start = time.perf_counter()
        results = gather(chains(values) if are_chains else readers(array))
        milliseconds = (time.perf_counter() - start) * 1000
        if results != expected:
            raise AssertionError("The results are wrong.")
        report(number, milliseconds)
