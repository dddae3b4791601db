"""Runs every command and snippet of the manual. docs/contributing.md gives the conventions."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from tests.support.product import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
QUICK_PAGES = {"README.md", "architecture.md", "contributing.md"}
DIRECTIVE = re.compile(r"<!--\s*(file|not run):\s*(.+?)\s*-->", re.DOTALL)


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    code: str
    file: str | None


def blocks_of(markdown):
    """The blocks to run or to save, in order."""
    tokens = MarkdownIt().parse(markdown)
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type != "fence":
            continue
        directive = before and before.type == "html_block" and DIRECTIVE.search(before.content)
        kind, value = directive.groups() if directive else (None, None)
        if kind == "file" or (kind is None and token.info in ("sh", "python")):
            yield Block(token.map[0] + 1, token.info, token.content, value)


def as_python(block, page):
    """A statement that does what a reader would do with the block, at its line of the page."""
    if block.file:
        return f"save({block.file!r}, {block.code!r})"
    if block.language == "sh":
        return f"shell({block.code!r})"
    source = "\n" * block.line + block.code
    return f"exec(compile({source!r}, {str(page)!r}, 'exec'), reader)"


PRELUDE = """
import pathlib, subprocess, sys, types

def save(name, text):
    pathlib.Path(name).parent.mkdir(parents=True, exist_ok=True)
    pathlib.Path(name).write_text(text, encoding="utf-8")

def shell(commands):
    subprocess.run(["bash", "-euo", "pipefail", "-c", commands], check=True)

# As in a notebook, the snippets share a main module that has no file.
script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
reader = vars(sys.modules["__main__"])
"""


def run_page(page, folder):
    statements = [as_python(block, page) for block in blocks_of(page.read_text(encoding="utf-8"))]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "-"],
        input="\n".join([PRELUDE, *statements]),
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
        timeout=1200,
    )


def pages_with_code():
    for page in PAGES:
        if any(blocks_of(page.read_text(encoding="utf-8"))):
            marks = () if page.name in QUICK_PAGES else pytest.mark.slow
            yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.skipif(not shutil.which("bash"), reason="the manual's commands need bash")
@pytest.mark.parametrize("page", list(pages_with_code()))
def test_the_page_runs(page, tmp_path):
    shutil.copytree(REPOSITORY / "examples", tmp_path / "examples")
    done = run_page(page, tmp_path)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@pytest.mark.skipif(not shutil.which("bash"), reason="the manual's commands need bash")
@pytest.mark.parametrize("wrong", ["```sh\nfalse\ntrue\n```", "```python\nassert x == 2\n```"])
def test_a_wrong_block_fails_its_page(wrong, tmp_path):
    page = tmp_path / "page.md"
    right = (
        "<!-- file: a.txt -->\n```text\n1\n```\n\n<!-- not run: fails -->\n```sh\nfalse\n```\n\n"
        "```sh\ncp a.txt b.txt\n```\n\n```python\nx = int(open('b.txt').read())\n```\n\n"
    )
    page.write_text(right + "```python\nassert x == 1\n```")
    assert run_page(page, tmp_path).returncode == 0
    page.write_text(right + wrong)
    assert run_page(page, tmp_path).returncode == 1


def links_of(page):
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        for child in token.children or ():
            target = child.attrs.get("href") or child.attrs.get("src")
            if target and ":" not in target:
                yield target


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def is_broken(link):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        return not target.exists() or (bool(anchor) and anchor not in anchors_of(target))

    assert [link for link in links_of(page) if is_broken(link)] == []


def test_the_readme_lists_every_page():
    listed = {Path(link).name for link in links_of(PAGES[0])}
    assert {page.name for page in PAGES[1:]} - listed == set()


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^pip install .*pytest.*$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert command in map(str.strip, (REPOSITORY / ".ci" / "run").read_text().splitlines())
