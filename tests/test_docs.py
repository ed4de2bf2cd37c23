"""Every example and every code block runs, in a folder that holds only a copy of the examples."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from support import ROOT, require

import semice

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{arguments}\n{done.stderr}"
    return done.stdout


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, folder):
    for table in map(tomllib.loads, blocks(page, "toml")):
        if {"jump", "jumps", "family"} & set(table):
            semice.load(table)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("semice "):
            run(folder, "-m", *shlex.split(line, comments=True))
    if code := "\n".join(blocks(page, "python")):
        if "import pymc" in code:
            require("pymc")
        (folder / "page.py").write_text(code, encoding="utf-8")
        run(folder, "page.py")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_examples(script, folder):
    code = script.read_text(encoding="utf-8")
    if "import pymc" in code:
        require("pymc")
    run(folder, f"examples/{script.name}", *["--quick"] * ("--quick" in code))


def test_the_reference_names_all_that_is_exported():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in semice.__all__ if f"`{name}" not in reference] == []
