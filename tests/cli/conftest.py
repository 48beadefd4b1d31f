import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from metaframe.cli import main
from tests import review_files
from tests.support import random_effects


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder that has the files which the help and the manual name."""
    monkeypatch.chdir(tmp_path)
    y, v = random_effects(0, 8)
    trials = {"study": list("ABCDEFGH"), "y": y, "se": np.sqrt(v), "dose": range(8)}
    pd.DataFrame(trials | {"design": ["open", "blind"] * 4}).to_csv("trials.csv", index=False)
    counts = mf.datasets.bcg().set_axis(["study", "e1", "n1", "e0", "n0"], axis=1)
    counts.to_excel("review.xlsx", sheet_name="Mortality", index=False)
    specs = [review_files.recoveries(), review_files.survival()]
    Path("review.rm5").write_bytes(review_files.as_rm5(specs))

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return out, err.splitlines()

    return run
