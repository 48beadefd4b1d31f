"""A short use of each design, which CI also runs on the oldest libraries that we declare."""

from contextlib import suppress

import numpy as np
import pytest

import metaframe as mf
from tests.every_design import DESIGNS, build, table_of

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_goes_from_a_file_to_a_report(name, tmp_path):
    table_of(name).to_csv(tmp_path / "table.csv", index=False)
    model = build(name, table=mf.read_table(tmp_path / "table.csv"))
    fits = [model.fit(), model.fit(model.data.kind.default(model.data))]
    with suppress(mf.NotApplicableError):
        fits.append(model.fit(field="health"))
    for fit in fits:
        first = fit[fit.targets[0]]
        low, high = first.conf_int()
        assert low < first.estimate < high
        assert np.isfinite(first.estimate)
    fits[0].report(tmp_path / "report.docx")
    fits[0].to_excel(tmp_path / "results.xlsx")
    assert not mf.read_table(tmp_path / "results.xlsx").empty


def test_a_forest_of_two_studies_is_saved(tmp_path):
    fit = mf.MetaModel("effect(y, se=0.2) ~ 1", {"y": [0.1, 0.3]}).fit()
    fit.plot().savefig(tmp_path / "forest.png")
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")
