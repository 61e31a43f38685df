"""Write a release's folder of data with the installed package, which must be that release.

To pin a new release, write its programs and its two TOML files, and run
`python record.py programs_<release>`. Never run it over the files of an older release.
"""

import importlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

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
    release = importlib.import_module(sys.argv[1])
    data, studies = release.DATA, {}
    warnings.simplefilter("ignore", crpa.LimitWarning)
    scenario = crpa.io.load_scenario(data / "scenario.toml")
    cases = release.solved_cases() | {"scenario": (scenario, {})}
    for name, (problem, options) in cases.items():
        crpa.io.save_solution(crpa.solve(problem, **options), data / "results" / f"{name}.json")
    for name, (run, finished) in release.STUDIES.items():
        studies[name] = [[r["status"], r["utility"], r["upper_bound"]] for r in run(data / name)]
        cut_short(data / name, finished)
    main(["sweep", str(data / "study.toml"), "--out", str(data / "file_study"), "--workers", "1"])
    cut_short(data / "file_study", release.FILE_STUDY_CASES)
    with tempfile.TemporaryDirectory() as folder:
        pins = {
            "signatures": surface.signatures(release, Path(folder)),
            "flags": surface.flags(),
            "json_keys": surface.json_keys(release, Path(folder)),
            "draws": dict(
                enumerate(surface.content(crpa.random_problem(**d)) for d in release.DRAWS)
            ),
            "problems": {name: surface.content(crpa.example(name)) for name in release.EXAMPLES}
            | {"scenario": surface.content(scenario)},
            "studies": studies,
        }
    for name, table in pins.items():
        rows = ",\n".join(f"{json.dumps(str(k))}: {json.dumps(v)}" for k, v in table.items())
        (data / f"{name}.json").write_text("{\n" + rows + "\n}\n")
