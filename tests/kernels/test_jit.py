import errno
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metaframe as mf
from metaframe.kernels import weighted as tau2
from metaframe.kernels.jit import Kernel, kernel
from tests.support import BCG, studies


def test_compiles_where_no_cache_can_be_kept():
    # A function with no source file has no cache folder, as when nothing is writable.
    names = {}
    exec("def double(x): return 2 * x", names)
    assert kernel(names["double"])(21) == 42


def run_python(code, folder, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    path = os.pathsep.join([str(folder), str(Path(mf.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": path, **environment}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()


@pytest.fixture
def two_files(tmp_path):
    package = tmp_path / "metaframe"
    shutil.copytree(Path(mf.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    header = "from metaframe.kernels.jit import kernel\n"
    (package / "kernels" / "signs" / "inner.py").write_text(
        f"{header}@kernel\ndef inner(): return 1\n"
    )
    (package / "kernels" / "outer.py").write_text(
        f"{header}from .signs.inner import inner\n@kernel\ndef outer(): return inner()\n"
    )
    return tmp_path


def test_the_cache_follows_a_change_in_another_file_and_survives_damage(two_files):
    code = """
        from metaframe.kernels.outer import outer
        print(outer(), sum(outer.compiled.stats.cache_hits.values()))
    """

    def run():
        return run_python(code, two_files, NUMBA_CACHE_DIR=str(two_files / "cache"))

    assert run() == "1 0"
    inner = two_files / "metaframe" / "kernels" / "signs" / "inner.py"
    inner.write_text(inner.read_text().replace("return 1", "return 22"))
    assert (run(), run()) == ("22 0", "22 1")
    for path in two_files.rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert run() == "22 0"


def test_a_full_disk_does_not_stop_a_kernel(monkeypatch):
    from numba.core import caching

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def triple(x):
        return 3 * x

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert kernel(triple)(2) == 6


def test_an_interrupt_that_numba_disguises_is_still_an_interrupt():
    def interrupted():
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    disguised = Kernel(interrupted)
    disguised.compiled = interrupted
    with pytest.raises(KeyboardInterrupt):
        disguised()


def test_a_small_conventional_fit_needs_no_compiler(tmp_path):
    code = f"""
        import sys, metaframe as mf
        model = mf.MetaModel({BCG!r}, mf.datasets.bcg())
        str(model.fit(mf.Wald()).summary())
        model = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins())
        str(model.fit().summary())
        print("numba" in sys.modules)
    """
    assert run_python(code, tmp_path) == "False"


@given(studies(2, 9), st.integers(0, 6))
def test_plain_and_compiled_kernels_give_the_same_bits(data, method):
    design = np.ones((1, len(data[0])))
    arguments = (*data, design, method, tau2.workspace(design))
    assert tau2.estimate_variance.plain(*arguments) == tau2.estimate_variance.compiled(*arguments)


@pytest.mark.parametrize(("terminal", "notices"), [(True, 1), (False, 0)])
def test_a_long_compile_says_so_once_to_anyone_watching(terminal, notices, monkeypatch, capsys):
    from numba.core import event

    from metaframe.kernels import compiling

    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(compiling, "_SECONDS_BEFORE_NOTICE", 0)
    notice = compiling._Notice()
    started = event.Event(
        "numba:compile", event.EventStatus.START, {"dispatcher": tau2.solve.compiled}
    )
    for _ in range(2):
        notice.on_start(started)
        if notice._timer is not None:
            notice._timer.join()
        notice.on_end(None)
    assert capsys.readouterr().err.count("compiling") == notices
