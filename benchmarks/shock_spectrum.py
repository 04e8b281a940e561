"""The SRS at 120 frequencies, beside pyyeti in the faster of its serial and parallel modes."""

import numpy as np
from pyyeti import srs as pyyeti_srs
from timing import print_machine, print_ratio, race

import jaxrel as rel

RATE = 1e5
FREQUENCIES = np.geomspace(100, 1e4, 120)


def compare(shape, target, rounds):
    records = np.random.default_rng(0).normal(size=shape)
    columns = np.ascontiguousarray(records.T)

    def peer(parallel):
        options = {"rolloff": "none", "time": "total", "parallel": parallel}
        return lambda: pyyeti_srs.srs(columns, RATE, FREQUENCIES, 10, **options).T

    def ours():
        return rel.srs(records, dt=1 / RATE, frequencies=FREQUENCIES).values

    contenders = {"jaxrel": ours, "pyyeti, serial": peer("no"), "pyyeti, parallel": peer("yes")}
    times = race(contenders, rounds)
    difference = np.abs(ours() / peer("no")() - 1).max()
    print(f"records of shape {shape}; the two differ by at most {difference:.0e}")
    for name, time in times.items():
        print(f"  {name:<18}{time.repeated:8.4f} s")
    print(f"  jaxrel compiles in {times['jaxrel'].first - times['jaxrel'].repeated:.2f} s")
    fastest_peer = min(times["pyyeti, serial"], times["pyyeti, parallel"], key=lambda t: t.repeated)
    print_ratio("pyyeti", fastest_peer, times["jaxrel"], target)


if __name__ == "__main__":
    print_machine("pyyeti")
    compare((100_000,), target=4, rounds=15)
    compare((200, 10_000), target=5, rounds=3)
