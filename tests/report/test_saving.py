"""No output replaces an input, and a write that fails says why."""

import os
import tempfile

import pytest

import metaframe as mf
from metaframe.cli import main
from tests.support import BCG, bcg_model

TREE = "((a:1,b:1):1,(c:1,d:1):1);"


@pytest.mark.parametrize("ending", ["xlsx", "csv"])
def test_an_export_never_replaces_the_file_that_the_data_came_from(ending, tmp_path):
    path = tmp_path / f"data.{ending}"
    export = "to_excel" if ending == "xlsx" else "to_csv"
    getattr(mf.datasets.bcg(), export)(path, index=False)
    before = path.read_bytes()
    fit = mf.MetaModel(BCG, mf.read_table(path)).fit(mf.Wald())
    (link := tmp_path / f"link.{ending}").symlink_to(path)
    for name in (path, link):
        with pytest.raises(mf.MetaframeError, match="data were read from it"):
            getattr(fit, export)(name)
    assert path.read_bytes() == before


def test_our_own_output_may_be_read_and_written_again(tmp_path):
    path = tmp_path / "results.csv"
    bcg_model().fit(mf.Wald()).to_csv(path)
    mf.read_table(path)
    bcg_model().fit(mf.Peto()).to_csv(path)
    assert mf.read_table(path)["method"].tolist() == ["Peto()"]


@pytest.mark.parametrize("flag", ["--output", "--report"])
def test_the_command_never_replaces_a_tree(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.txt").write_text(TREE)
    (tmp_path / "d.csv").write_text("sp,y,v\na,.3,.02\nb,.5,.03\nc,.1,.02\nd,-.1,.04\n")
    formula = "effect(y, var=v) ~ 1 + (1 | sp)"
    assert main(["d.csv", formula, "--tree", "sp=t.txt", flag, "t.txt"]) == 1
    assert "would overwrite the tree" in capsys.readouterr().err
    assert (tmp_path / "t.txt").read_text() == TREE


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_workbook_needs_no_scratch_space_and_a_full_disk_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    line = ["--example", "bcg", "--inference", "wald", "--format", "xlsx", "--output"]
    assert main([*line, str(tmp_path / "r.xlsx")]) == 0
    assert main([*line, "/dev/full"]) == 1
    assert "No space left" in capsys.readouterr().err


@pytest.mark.parametrize("ending", ["xlsx", "csv"])
def test_an_export_never_replaces_data_that_pandas_read(ending, tmp_path):
    path = tmp_path / f"data.{ending}"
    export = "to_excel" if ending == "xlsx" else "to_csv"
    getattr(mf.datasets.bcg(), export)(path, index=False)
    before = path.read_bytes()
    fit = bcg_model().fit(mf.Wald())
    with pytest.raises(mf.MetaframeError, match="may hold your data"):
        getattr(fit, export)(path)
    assert path.read_bytes() == before
    path.unlink()
    findings = mf.summary_of_findings({"TB": fit})
    for result in (fit.influence(), fit.influence(), findings, fit.imprecision(0.8), fit):
        assert "written to" in repr(getattr(result, export)(path))
