import errno
import os
import stat

import pytest

import metaframe as mf
from tests.support import statins_model

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize("method", ["to_csv", "to_json", "report"])
def test_a_failed_write_leaves_the_old_file_whole(method, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (target := tmp_path / "out").write_text("before")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(mf.MetaframeError, match=r"Cannot write.*No space"):
        getattr(statins_model().compare([mf.Wald()]), method)(target)
    assert (target.read_text(), os.listdir(tmp_path)) == ("before", ["out"])


@posix
def test_a_link_and_the_permissions_survive(tmp_path):
    (target := tmp_path / "real.csv").touch(mode=0o600)
    (link := tmp_path / "link.csv").symlink_to(target)
    text = statins_model().fit(mf.Wald()).to_csv(link)
    assert link.is_symlink() and target.read_text() == text
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert statins_model().fit(mf.Wald()).to_csv(pipe) == reader.read()
    assert pipe.is_fifo()
