"""Every snippet of the README and the manual runs as written, and every link leads somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import crpa_model as crpa
from crpa_model.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name == "files.md":
        runpy.run_path(str(ROOT / "tests/io/doc_fixtures.py"))["write"](tmp_path)
    namespace = {"__name__": "snippets"}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh":
            for command in re.split(r"\n| && ", text):
                if command.startswith("crpa "):
                    assert main(shlex.split(command, comments=True)[1:]) == 0, command


@each_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_reference_is_current_and_has_every_export():
    written = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    fresh = runpy.run_path(str(ROOT / "docs/make_reference.py"))["page"]()
    assert written == fresh, "run docs/make_reference.py"
    for module in (crpa, crpa.io, crpa.plot):
        assert all(f"## {name}\n" in written or name in ("io", "plot") for name in module.__all__)


def test_the_benchmark_runs():
    command = [sys.executable, ROOT / "benchmarks/run.py", "--only", "random", "--random", "2"]
    assert "2 of 2" in subprocess.run(command, capture_output=True, check=True).stdout.decode()
