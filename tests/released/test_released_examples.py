"""A program that follows a released manual keeps working."""

import json
import shlex
from pathlib import Path

import pytest

import metaframe as mf
from metaframe.cli import main
from metaframe.core import kind

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
PAGES = {
    f"{path.stem}:{page}": examples
    for path in sorted(Path(__file__).parent.glob("*.json"))
    for page, examples in json.loads(path.read_text("utf-8")).items()
}
PROGRAMS = {page: "\n".join(each["python"]) for page, each in PAGES.items() if each["python"]}
COMMANDS = sorted({command for each in PAGES.values() for command in each["commands"]})


@pytest.mark.parametrize("page", PROGRAMS)
def test_a_released_example_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known = dict(kind.KINDS)
    names = {"__name__": "__main__"}
    try:
        exec(compile(PROGRAMS[page], page, "exec"), names)
    finally:
        kind.KINDS.clear()
        kind.KINDS.update(known)
    assert names["mf"] is mf


@pytest.mark.parametrize("command", COMMANDS)
def test_a_released_command_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command, comments=True)) == 0
