"""How every benchmark times its contenders and reports on its targets."""

import os
import platform
import statistics
import time
from importlib.metadata import version
from pathlib import Path

import jax

import jaxrel  # noqa: F401  (turns on double precision)


def seconds(function):
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def race(contenders, rounds):
    """Each one's median time, taken in turns so that a slow spell hits all alike, and its first."""
    first = {name: seconds(function) for name, function in contenders.items()}
    times = [{name: seconds(f) for name, f in contenders.items()} for _ in range(rounds)]
    return {name: statistics.median(row[name] for row in times) for name in contenders}, first


def print_machine(*peers):
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", *peers))
    print(f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores; ", end="")
    print(f"device {jax.devices()[0].device_kind}; Python {platform.python_version()}, {packages}")


def print_ratio(peer, ratio, target):
    print(
        f"  {ratio:,.1f} times {peer}; target {target:,}: {'met' if ratio >= target else 'MISSED'}"
    )
