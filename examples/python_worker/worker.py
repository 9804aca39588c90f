"""Scales samples to a mean of 0 and a deviation of 1. server.ts starts it.

    python3 worker.py SEGMENT LIBRARY
"""

import asyncio
import sys
from typing import Any

import numpy

from shmpool import Segment


def normalize(request: dict[str, Any]) -> dict[str, Any]:
    # This array is the server's Block, so changing it in place changes that.
    samples = numpy.frombuffer(request["samples"], dtype="<f4")
    if samples.size == 0 or not numpy.isfinite(samples).all() or samples.min() == samples.max():
        raise ValueError("The samples must be finite, and not all the same")
    mean, deviation = float(samples.mean(dtype="f8")), float(samples.std(dtype="f8"))
    samples -= mean
    samples /= deviation
    return {"samples": request["samples"], "mean": mean, "deviation": deviation}


async def main(name: str, library: str) -> None:
    # The server never writes to the pipe, so it turns readable only when the server has gone.
    asyncio.get_running_loop().add_reader(sys.stdin, sys.exit)
    await Segment(name, library).serve("numbers", {"normalize": normalize})


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
