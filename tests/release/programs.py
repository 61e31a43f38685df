"""Code as a user of the first release wrote it. It must run unchanged on every later one."""

from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np

import crpa_model as crpa

DATA = Path(__file__).parent / "data"


class OneBeam(crpa.Scheme):
    """The scheme of that release's manual."""

    def beams(self, radio):
        modes = [np.linalg.svd(H) for H in radio.channels]
        return np.log2([1 + s[0] ** 2 for _, s, _ in modes]), [v[0].conj() for *_, v in modes]

    def best_slots(self, radio, prices):
        rates, beams = self.beams(radio)
        link = np.argmax(prices * rates)
        covariance = np.outer(beams[link], beams[link].conj())
        return [crpa.Slot(share=1, links=[link], covariances=[covariance], rates=[rates[link]])]

    def slot_rates(self, radio, slot):
        if len(slot.links) > 1:
            raise ValueError("one link at a time")
        H = radio.channels[slot.links[0]]
        return np.log2([np.linalg.det(np.eye(len(H)) + H @ slot.covariances[0] @ H.conj().T).real])

    def region(self, radio, rates):
        shares = cp.Variable(rates.size, nonneg=True)
        return [cp.sum(shares) <= 1, rates <= cp.multiply(self.beams(radio)[0], shares)]


def rules(v):
    return [v.rates[0] >= 2 * v.rates[1], v.loads <= 6e7, v.flows[3, 0] == 0]


def make_problem(seed, kind):
    problem = crpa.random_problem(5, 2, seed=seed, bandwidth=20e6)
    changes = {
        "built in": {},
        "geo_mean": {"utility": cp.geo_mean},
        "rules": {"constraints": rules},
    }
    return replace(problem, **changes[kind])


def study(out, make=make_problem, draws=2):
    grid = {"kind": ["built in", "geo_mean", "rules"]}
    schemes = ["dpc", OneBeam()]
    return crpa.sweep(
        make, grid, draws=draws, seed=3, schemes=schemes, out=out, workers=1, plots=False
    )


def solved_cases():
    """By name, a problem and the options with which its stored result was solved."""
    base = make_problem(1, "built in")
    return {
        "dpc": (base, {}),
        "fdm": (replace(base, scheme="fdm"), {"method": "cutting-plane"}),
        "zf": (replace(base, scheme="zf", utility=crpa.MaxMin()), {}),
        "one_beam": (replace(base, scheme=OneBeam()), {}),
        "geo_mean": (make_problem(1, "geo_mean"), {"method": "reference"}),
        "rules": (make_problem(1, "rules"), {}),
        "stopped": (base, {"method": "subgradient", "step": 0.1, "max_iterations": 3}),
    }


# By folder: what runs the study, and how many of its cases were finished when it was stored.
STUDIES = {"study": (study, 7)}
FILE_STUDY_CASES, FILE_STUDY_ENDS = 3, "8 optimal"
EXAMPLES = ("paper", "munich")
DRAWS = [
    {},
    {"nodes": 6, "sessions": 2, "seed": 7, "antennas": 3, "rician_k": 2.0, "bandwidth": 2e7},
    {"nodes": 9, "seed": 1, "power_dbm": 0, "snr_db": 25, "range_m": 90, "side_m": 150},
    {"nodes": 40, "sessions": 9, "seed": 2**31, "antennas": 1, "path_loss_exponent": 2.2},
]
COMMANDS = ("solve", "verify", "compare", "validate")


def returned():
    """What this release's functions return is all in `surface.signatures`."""
    return {}
