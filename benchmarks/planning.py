"""The time that ranking all failures, and all upgrades, takes beside one solve."""

import time
import warnings

import crpa_model as crpa


def main() -> None:
    warnings.simplefilter("ignore", crpa.LimitWarning)
    crpa.rank_failures(crpa.random_problem())
    print("| seed | one solve | failures tried | solved | time | upgrades |\n" + "|---" * 6 + "|")
    for seed in range(3):
        problem, times = crpa.random_problem(50, 10, seed=seed), [time.perf_counter()]
        crpa.solve(problem, tol=1e-3)
        times.append(time.perf_counter())
        failures = crpa.rank_failures(problem)
        times.append(time.perf_counter())
        crpa.rank_upgrades(problem)
        one, failing, upgrading = (
            b - a for a, b in zip(times, [*times[1:], time.perf_counter()], strict=True)
        )
        solved = sum(each.status == "optimal" for each in failures)
        print(
            f"| {seed} | {one:.2f} s | {len(failures)} | {solved} "
            f"| {failing:.1f} s | {upgrading:.1f} s |"
        )


if __name__ == "__main__":
    main()
