"""Coordinated access points under summed interference, beside the package mapc-optimal."""

import argparse
import json
import subprocess
import time
import warnings
from dataclasses import replace

import numpy as np
from run import duration, show

import crpa_model as crpa

ROOM_M, STATIONS, POWER_DBM, NOISE_DBM = 10.0, 4, 20.0, -93.97
CASES = [
    (3, "throughput", 1e-3),
    (3, "max-min", 1e-3),
    (4, "throughput", 1e-2),
    (4, "max-min", 1e-2),
]
PEER = """
import json, sys, time, numpy, mapc_optimal as peer
loss, count, stations, goal = json.load(sys.stdin)
kind = peer.OptimizationType.SUM if goal == "throughput" else peer.OptimizationType.MAX_MIN
served = {a: list(range(count + a * stations, count + (a + 1) * stations)) for a in range(count)}
solver = peer.Solver(list(range(count, len(loss))), list(range(count)), opt_type=kind)
began = time.perf_counter()
rate = solver(numpy.array(loss), served)[1]
print(json.dumps([time.perf_counter() - began, rate]))
"""


def path_loss(side: int) -> np.ndarray:
    """Return the loss in dB between all nodes of side × side rooms, with the access points first.

    Each room has an access point and its stations at random places. The loss is that of the
    802.11ax task group's enterprise model at 5.16 GHz, with 7 dB for each wall.
    """
    rooms = np.indices((side, side)).reshape(2, -1).T
    rooms = np.vstack([rooms, rooms.repeat(STATIONS, axis=0)])
    places = ROOM_M * (rooms + np.random.default_rng(0).random(rooms.shape))
    distances = np.linalg.norm(places[:, None] - places, axis=2).clip(1)
    near, far = np.minimum(distances, 10), np.maximum(distances / 10, 1)
    walls = np.abs(rooms[:, None] - rooms).sum(axis=2)
    return 40.05 + 20 * np.log10(5.16 / 2.4 * near) + 35 * np.log10(far) + 7 * walls


def problem_for(loss: np.ndarray, count: int, goal: str) -> crpa.Problem:
    """Return the downlink of `count` access points, with Wi-Fi 6 radios of one antenna."""
    network, gains = crpa.Network(), 10 ** (-loss / 10) * (1 - np.eye(len(loss)))
    for node in range(len(loss)):
        network.add_node(node, 10 ** (POWER_DBM / 10 - 3), 20e6)
    pairs = [((station - count) // STATIONS, station) for station in range(count, len(loss))]
    for ends in pairs:
        network.add_link(*ends, [[gains[ends] ** 0.5]], 10 ** (NOISE_DBM / 10 - 3))
    return crpa.Problem(
        network.with_radios("wifi6"),
        pairs,
        crpa.Throughput() if goal == "throughput" else crpa.MaxMin(),
        scheme="tdm",
        air=crpa.SharedAir(interference="summed", gains=gains),
    )


def by_peer(python: str, loss: np.ndarray, count: int, goal: str) -> str:
    """Return the peer's time and total rate, or that it did not finish in 180 s."""
    question = json.dumps([loss.tolist(), count, STATIONS, goal])
    # `timeout` also ends the MILP solver that the peer starts.
    run = ["timeout", "180", python, "-c", PEER]
    answer = subprocess.run(run, input=question, capture_output=True, text=True, check=False)
    if answer.returncode == 124:
        return "not done in 180 s"
    answer.check_returncode()
    seconds, rate = json.loads(answer.stdout)
    return f"{duration(seconds)}, {rate:.0f} Mbit/s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="PYTHON", help="an interpreter that has mapc-optimal")
    peer, rows = parser.parse_args().peer, []
    warnings.simplefilter("ignore", crpa.LimitWarning)
    crpa.solve(problem_for(path_loss(2), 4, "max-min"))  # loading is not to be timed
    for side, goal, tol in CASES:
        loss, count = path_loss(side), side**2
        problem = problem_for(loss, count, goal)
        rows.append([str(count), goal, f"{tol:g}"])
        for levels in ((1,), (1, 0.1)):
            began, air = time.perf_counter(), replace(problem.air, levels=levels)
            found = crpa.solve(replace(problem, air=air), tol=tol, time_limit=60)
            short = f", gap {found.gap:.2g}" * (found.status != "optimal")
            seconds = duration(time.perf_counter() - began)
            rows[-1].append(f"{seconds}, {found.rates.sum() / 1e6:.0f} Mbit/s{short}")
        rows[-1].append(by_peer(peer, loss, count, goal) if peer else "")
    header = ["access points", "goal", "gap", "one level", "two levels", "mapc-optimal"]
    show("The time, and the total rate", header, rows)


if __name__ == "__main__":
    main()
