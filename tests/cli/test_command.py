import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import metaframe as mf
from metaframe.cli import main
from metaframe.cli.flags import EXAMPLES
from metaframe.cli.strategies import parse_strategy, strategies_by_name
from tests.support import BCG, bcg_model, ignoring_warnings

ROOT = Path(__file__).parents[2]
EFFECT = '"effect(y, se=se) ~ 1"'


def process(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    command = [sys.executable, "-m", "metaframe", *arguments]
    options.setdefault("stdout", subprocess.PIPE)
    return subprocess.run(command, env=environment, stderr=subprocess.PIPE, **options)


def test_with_no_flags_it_prints_the_plain_call(run):
    assert run("--example bcg") == (f"{bcg_model().fit().summary()}\n", [])
    assert run("--example bcg --compare")[0] == f"{bcg_model().compare().summary()}\n"


@pytest.mark.parametrize(
    ("flags", "aim"),
    [
        ("--estimand common", {"estimand": "common"}),
        ("--scale 2", {"scale": 2.0}),
        ("--scale log-ratio --field health", {"scale": "log ratio", "field": "health"}),
    ],
)
def test_an_aim_gives_one_answer_by_every_route(flags, aim, run):
    table = mf.read_table("trials.csv").assign(outcome="pain")
    table.to_csv("one.csv", index=False)
    with ignoring_warnings():
        fit = mf.MetaModel(EFFECT.strip('"'), table).fit(**aim)
    assert run(f"one.csv {EFFECT} {flags}")[0] == f"{fit.summary()}\n"
    for route in ("--by outcome", "--by outcome --findings", "--subgroups outcome"):
        if "subgroups" in route:
            pd.concat([table, table[:2].assign(outcome="x", study=["Y", "Z"])]).to_csv("one.csv")
        row = json.loads(run(f"one.csv {EFFECT} {flags} {route} --format json")[0])[0]
        assert (row["conf_low"], row["conf_high"]) == pytest.approx(fit.conf_int())


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_runs(name, run):
    table = pd.read_csv(io.StringIO(run(f"--example {name} --format csv")[0]))
    assert ((table.conf_low < table.estimate) & (table.estimate < table.conf_high)).all()


def test_strategies_are_kebab_case_and_take_options():
    assert parse_strategy("exact-sign:weights=precision") == mf.ExactSign(weights="precision")
    assert parse_strategy("wald:tau2=0") == mf.Wald(tau2=0)
    assert parse_strategy("SignFlip:tail-split=0.25,tau2=1") == mf.SignFlip(tail_split=0.25, tau2=1)
    nested = mf.TwoStage(mf.HartungKnapp("PM", modified=True))
    assert parse_strategy(nested.label) == nested
    assert parse_strategy("TwoStage(HartungKnapp('PM', modified=True))") == nested
    assert parse_strategy("two-stage:inference=wald") == mf.TwoStage(mf.Wald())
    assert parse_strategy("revman:method=IV,random=true") == mf.RevMan("IV", random=True)
    assert {"cd-kernel", "conditional-ml", "hartung-knapp"} <= set(strategies_by_name())
    assert all(parse_strategy(name) == cls() for name, cls in strategies_by_name().items())


@pytest.mark.parametrize("form", ["csv", "json", "markdown", "latex"])
def test_formats_match_the_library(form, run):
    fit = bcg_model().fit(mf.SignFlip(), level=0.9)
    expected = getattr(fit if form in ("csv", "json") else fit.summary(), f"to_{form}")()
    assert run(f"--example bcg --inference sign-flip --level 0.9 --format {form}")[0] == expected


@pytest.mark.parametrize(
    "line",
    [
        f"trials.csv {EFFECT} --inference wald sign-flip",
        f"trials.csv --inference wald --inference sign-flip {EFFECT}",
        f"--inference wald sign-flip trials.csv {EFFECT}",
    ],
)
def test_several_strategies_in_any_position(line, run):
    rows = json.loads(run(f"{line} --format json")[0])
    assert [row["method"] for row in rows] == ["Wald()", "SignFlip()"]


def test_moderators_subgroups_and_participants_match_the_library(run):
    formula, frame = EXAMPLES["bcg-latitude"], mf.datasets.bcg_latitude()
    with ignoring_warnings():
        regression = mf.MetaModel(formula, frame).fit()
        groups = mf.MetaModel(formula.replace("latitude", "1"), frame).subgroups("allocation")
        mixed = mf.MetaModel(
            "depth ~ treated + (1 | clinic)",
            mf.datasets.periodontal(),
            treatment="treated",
            residual="study",
        ).fit(mf.Satterthwaite())
    assert run("--example bcg-latitude")[0] == f"{regression.summary()}\n"
    line = "--example bcg-latitude --subgroups allocation --report groups.html"
    assert run(line)[0] == f"{groups.summary()}\n"
    assert "in subgroups by allocation" in Path("groups.html").read_text("utf-8")
    line = "--example periodontal 'depth ~ treated + (1 | clinic)' --treatment treated"
    assert run(f"{line} --residual study --inference satterthwaite")[0] == f"{mixed.summary()}\n"


def test_the_readers_options_and_the_study_column(run):
    Path("odd.txt").write_bytes("a b c d\nИмя:y:se\n1.10:1,234:2\n1.1:NR:1\n".encode("cp1251"))
    options = "--separator : --decimal , --encoding cp1251 --header-row 2 --study Имя"
    out, err = run(f"odd.txt {EFFECT} {options} --inference wald:tau2=0 --format json")
    assert json.loads(out)[0]["estimate"] == 1.234
    assert "study '1.1' (no value in 'y')" in err[0]


def test_odd_standard_deviations_are_named_with_what_was_done(run):
    Path("means.csv").write_text("study,m,sd\nAli,1,2\nBo,2,0\nCy,3,NR\nDu,0,1\n")
    out, err = run("means.csv 'mean_difference(m, sd, 20, 0, 1, 20) ~ 1' --inference wald")
    for text in (" ".join(out.split()), " ".join(err)):
        assert "Dropped 1 incomplete row: study 'Cy' (no value in 'sd')" in text
        assert "In study 'Bo', 'sd' is 0: the study was kept" in text
    assert len(err) == 2 and all(line.startswith("metaframe: warning: ") for line in err)


def test_files_are_written(run):
    assert run("--example bcg --inference wald --plot f.png --output r.json")[0] == ""
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert Path("r.json").read_text() == bcg_model().fit(mf.Wald()).to_json()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "give FILE and FORMULA"),
        ("trials.csv", 2, "give FILE and FORMULA"),
        ("trials.csv --example bcg", 2, "not both"),
        ("--example bcg --level high", 2, "--level"),
        ("--example bcg --sheet A", 2, "is for a FILE"),
        ("review.rm5 --level 0.9", 2, "--level is for a table"),
        ("review.rm5 --inference wald peto", 2, "one strategy at a time"),
        ("review.rm5 --analysis 4.1", 1, "no analysis '4.1'. The review has '1.1' and '1.2'"),
        ("--example bcg --analysis 1.1", 2, "is for a RevMan review"),
        ("--example bcg --by study --plot r.png", 2, "does not go with --by"),
        ("--example bcg --title BCG", 2, "--title needs --plot"),
        ("--example bcg --compare --sort weight --plot p.png", 1, "for a forest plot"),
        ("--example bcg --compare --field health", 2, "chooses the strategy"),
        ("--example bcg --inference wald --scale smd", 2, "chooses the strategy"),
        ("--example bcg --where n_treat<0", 1, "No row meets"),
        ("--example bcg --inference 'TwoStage(Wald()'", 1, "Check its brackets"),
        ("--example bcg --colour", 2, "--colour"),
        ("--example bcg --level 95", 1, "write 0.95"),
        (f"absent.csv {EFFECT}", 1, "Cannot read 'absent.csv'"),
        ("trials.csv 'effect(y, se=see) ~ 1'", 1, "Did you mean 'se'"),
        ("trials.csv 'effect(y, se=se) ~ dose dose'", 1, "right side"),
        (f"review.xlsx {EFFECT} --sheet Pain", 1, "'Mortality'"),
        ("--example bcg --inference sign-flap", 1, "Did you mean 'sign-flip'"),
        ("--example bcg --inference wald:tau=0", 1, "takes tau2="),
        ("--example statins --inference peto", 1, "does not apply"),
        ("--example bcg --plot out.doc", 1, r"\.png"),
        ("--example bcg --report absent/out.html", 1, "no folder 'absent'"),
        (f"trials.csv {EFFECT} --output ./trials.csv", 1, "would overwrite the data"),
        ("--example periodontal --missing raise", 1, "Incomplete rows"),
    ],
)
def test_an_error_is_one_line(line, status, message, run):
    out, (error,) = run(line, status)
    assert out == "" and re.match(f"metaframe: error: .*{message}", error)
    assert "\\x1b" not in error


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 1)])
def test_a_fault_gives_no_traceback(fault, status, run, monkeypatch):
    def fail(*_, **__):
        raise fault

    monkeypatch.delenv("METAFRAME_TRACEBACK", raising=False)
    monkeypatch.setattr(mf.MetaModel, "fit", fail)
    assert len(run("--example bcg", status)[1]) == 1


def test_the_commands_in_the_help_and_the_manual_work_as_typed(run, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    text = capsys.readouterr().out.partition("examples:")[2]
    for name in ("command", "files", "reports", "reviews"):
        page = (ROOT / "docs" / f"{name}.md").read_text("utf-8")
        text += "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    lines = set(re.findall(r"(?m)^ *metaframe (.*)$", text))
    assert len(lines) >= 10
    for line in sorted(lines):
        assert run(line)[0] or "--output" in line


def test_standard_input_and_a_narrow_code_page():
    saved = mf.datasets.bcg().to_csv(index=False, sep=";").encode("utf-16")
    done = process("-", BCG, "--inference", "wald", input=saved, env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert (
        done.stdout.decode().splitlines() == str(bcg_model().fit(mf.Wald()).summary()).splitlines()
    )


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    import resource

    (target := tmp_path / "forest.png").write_text("before")
    done = process(
        *("--example", "bcg", "--inference", "peto", "--plot", target),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2_000, 2_000)),
        env={"PYTHONDONTWRITEBYTECODE": "1", "MPLCONFIGDIR": str(tmp_path / "settings")},
    )
    assert done.returncode == 1 and b"Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith(b"metaframe: error: Cannot write")
    assert target.read_text() == "before" and not list(tmp_path.glob(".*"))


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = process("--example", "bcg", "--inference", "peto", stdout=writer)
    os.close(writer)
    assert done.returncode != 0 and b"Error" not in done.stderr
