"""The documentation's examples run, its links lead somewhere, and its lists are complete."""

import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bayestars
from bayestars.cli import app, main
from bayestars.inference.checks.flags import FLAGS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def text_of(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.xdist_group("pymc")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert [
        str(one.message) for one in raised if one.category in (UserWarning, RuntimeWarning)
    ] == []


def test_command_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(ROOT / "docs/command-line.md", "sh")).splitlines()
    assert len(lines) > 5
    for line in lines:
        assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_name_flag_and_command_is_documented(pair_fit):
    members = [name for name in dir(pair_fit) if not name.startswith("_")]
    commands = [one.callback.__name__.replace("_", "-") for one in app.registered_commands]
    wanted = {
        "api.md": [*bayestars.__all__, *members],
        "results.md": FLAGS,
        "command-line.md": commands,
    }
    for page, names in wanted.items():
        assert [name for name in names if f"`{name}" not in text_of(page)] == []
