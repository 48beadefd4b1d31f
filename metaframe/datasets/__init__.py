"""Published data sets. Each call returns a fresh data frame."""

from metaframe.datasets.published import (
    bcg,
    bcg_latitude,
    catheters,
    diabetes,
    indomethacin,
    interferon,
    nephropathy,
    passive_smoking,
    periodontal,
    preeclampsia,
    recidivism,
    smoking,
    statins,
    telomerase,
    vasospasm,
)

__all__ = [
    "bcg",
    "bcg_latitude",
    "catheters",
    "diabetes",
    "indomethacin",
    "interferon",
    "nephropathy",
    "passive_smoking",
    "periodontal",
    "preeclampsia",
    "recidivism",
    "smoking",
    "statins",
    "telomerase",
    "vasospasm",
]
