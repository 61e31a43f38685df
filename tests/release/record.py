"""Write data/ with the installed package. It was run on e5bc361; do not run it over those files.

To pin a later release as well, record into a new folder beside it.
"""

import json
import tempfile
import warnings
from pathlib import Path

import programs
import surface

import crpa_model as crpa
from crpa_model.cli import main


def cut_short(folder, lines):
    """Leave what a kill would: the manifest, some cases, and half of the next."""
    cases = (folder / "cases.jsonl").read_text().splitlines(keepends=True)
    (folder / "cases.jsonl").write_text("".join(cases[:lines]) + cases[lines][:40])
    for file in folder.iterdir():
        if file.name not in ("cases.jsonl", "study.json"):
            file.unlink()


if __name__ == "__main__":
    data = surface.DATA
    warnings.simplefilter("ignore", crpa.LimitWarning)
    scenario = crpa.io.load_scenario(data / "scenario.toml")
    cases = programs.solved_cases() | {"scenario": (scenario, {})}
    for name, (problem, options) in cases.items():
        crpa.io.save_solution(crpa.solve(problem, **options), data / "results" / f"{name}.json")
    utilities = [row["utility"] for row in programs.study(data / "study")]
    main(["sweep", str(data / "study.toml"), "--out", str(data / "file_study"), "--workers", "1"])
    cut_short(data / "study", 7)
    cut_short(data / "file_study", 3)
    with tempfile.TemporaryDirectory() as folder:
        pins = {
            "signatures": surface.signatures(Path(folder)),
            "flags": surface.flags(),
            "json_keys": surface.json_keys(Path(folder)),
            "draws": dict(
                enumerate(surface.content(crpa.random_problem(**d)) for d in programs.DRAWS)
            ),
            "problems": {name: surface.content(crpa.example(name)) for name in ("paper", "munich")}
            | {"scenario": surface.content(scenario)},
            "study": {"utilities": utilities},
        }
    for name, table in pins.items():
        rows = ",\n".join(f"{json.dumps(str(k))}: {json.dumps(v)}" for k, v in table.items())
        (data / f"{name}.json").write_text("{\n" + rows + "\n}\n")
