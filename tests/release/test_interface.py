"""A program written against a release keeps working."""

import json
import pkgutil
from pathlib import Path

import pytest

from tests.release import interface
from tests.support import ignoring_warnings

RELEASED = json.loads((Path(__file__).parent / "9891547.json").read_text("utf-8"))
# The released default gave results that depended on the order of the rows.
CORRECTED_DEFAULTS = {("Permutation", "order='table'"): "order='free'"}
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


@pytest.fixture(scope="module")
def results():
    with ignoring_warnings():
        return interface.results()


def assert_old_calls_work(old, new):
    positional = [p for p in old if not p.startswith("*")]
    assert new[: len(positional)] == positional
    by_keyword = {p.removeprefix("*") for p in new}
    assert {p.removeprefix("*") for p in old} <= by_keyword
    assert all("=" in p or p.startswith("**") for p in new if p not in old)


def in_order(old, new):
    return [item for item in new if item in old] == old


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_public_names_keep_their_signatures(name):
    old = [CORRECTED_DEFAULTS.get((name, p), p) for p in RELEASED["signatures"][name]]
    assert_old_calls_work(old, interface.parameters(interface.public_callables()[name]))


@pytest.mark.parametrize("path", interface.DOTTED_PATHS)
def test_documented_paths_import(path):
    assert pkgutil.resolve_name(path).__name__ == path.rpartition(".")[2]


@pytest.mark.parametrize("name", RELEASED["members"])
def test_results_keep_their_members_and_fields(name, results):
    result = results[name]
    for member, parameters in RELEASED["members"][name].items():
        assert member in object.__dir__(result)
        if parameters is not None:
            assert_old_calls_work(parameters, interface.parameters(getattr(result, member)))
    now = interface.fields(result)
    for kind, old in RELEASED["fields"][name].items():
        assert in_order(old, now[kind]) if kind == "plots" else now[kind][: len(old)] == old


def test_tables_keep_their_columns():
    for name, table in interface.tables().items():
        old = RELEASED["columns"][name]
        assert table.columns.tolist()[: len(old)] == old


@pytest.mark.parametrize("name", RELEASED["values"])
def test_strategies_keep_their_values(name, results):
    assert interface.values(results[name]) == pytest.approx(RELEASED["values"][name], rel=1e-6)


def test_the_comparison_keeps_its_rows_in_order(results):
    assert in_order(RELEASED["compared"], results["comparison"].tidy()["method"].tolist())


def test_the_command_keeps_its_flags():
    assert set(RELEASED["flags"]) <= set(interface.flags())
