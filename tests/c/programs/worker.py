"""The handlers of python_test.ts.  python3 worker.py EXAMPLE_FOLDER SEGMENT LIBRARY"""

import asyncio
import sys
import time

sys.path.insert(0, sys.argv[1])

import numpy
from shmpool import Segment

segment = Segment(*sys.argv[2:])
kept = []


def fill(size):
    block = segment.alloc(size)
    numpy.frombuffer(block, "u1")[:] = 7
    return block


def hang(_):
    print('"hanging"', flush=True)
    time.sleep(60)


async def later(value):
    await asyncio.sleep(0.001)
    return value


asyncio.run(segment.serve("python", {
    "echo": lambda value: value,
    "later": later,
    "fill": fill,
    "hang": hang,
    "keep": lambda block: kept.append(numpy.frombuffer(block, "u1")),
    "sum_kept": lambda _: int(kept.pop().sum()),
    "divide": lambda request: request["by"] ** -1,
    "unsendable": lambda _: {1: 2},
}))
