"""A program written against a release keeps working."""

import json
import pkgutil
from pathlib import Path

import pytest

from tests.release import interface
from tests.support import ignoring_warnings

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("*.json"))
}
# The released default gave results that depended on the order of the rows.
CORRECTED_DEFAULTS = {("Permutation", "order='table'"): "order='free'"}
pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


@pytest.fixture(scope="module")
def results():
    with ignoring_warnings():
        return interface.results()


def each(section):
    cases = {
        f"{release} {name}": (name, pinned)
        for release, pinned in RELEASES.items()
        for name in pinned[section]
    }
    return pytest.mark.parametrize(("name", "released"), cases.values(), ids=cases)


every_release = pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)


def assert_old_calls_work(old, new):
    positional = [p for p in old if not p.startswith("*")]
    assert new[: len(positional)] == positional
    by_keyword = {p.removeprefix("*") for p in new}
    assert {p.removeprefix("*") for p in old} <= by_keyword
    assert all("=" in p or p.startswith("**") for p in new if p not in old)


def in_order(old, new):
    return [item for item in new if item in old] == old


@each("signatures")
def test_public_names_keep_their_signatures(name, released):
    old = [CORRECTED_DEFAULTS.get((name, p), p) for p in released["signatures"][name]]
    assert_old_calls_work(old, interface.parameters(interface.public_callables()[name]))


@pytest.mark.parametrize("path", interface.DOTTED_PATHS)
def test_documented_paths_import(path):
    assert pkgutil.resolve_name(path).__name__ == path.rpartition(".")[2]


@each("members")
def test_results_keep_their_members_and_fields(name, released, results):
    result = results[name]
    for member, parameters in released["members"][name].items():
        assert member in object.__dir__(result)
        if parameters is not None:
            assert_old_calls_work(parameters, interface.parameters(getattr(result, member)))
    now = interface.fields(result)
    for kind, old in released["fields"][name].items():
        assert in_order(old, now[kind]) if kind == "plots" else now[kind][: len(old)] == old


@every_release
def test_tables_keep_their_columns(released):
    tables = interface.tables()
    for name, old in released["columns"].items():
        assert tables[name].columns.tolist()[: len(old)] == old


@each("values")
def test_strategies_keep_their_values(name, released, results):
    assert interface.values(results[name]) == pytest.approx(released["values"][name], rel=1e-6)


@every_release
def test_the_comparison_keeps_its_rows_in_order(released, results):
    assert in_order(released["compared"], results["comparison"].tidy()["method"].tolist())


@every_release
def test_the_command_keeps_its_flags(released):
    assert set(released["flags"]) <= set(interface.flags())
