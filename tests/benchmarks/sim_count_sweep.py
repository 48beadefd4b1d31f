"""Every method for raw counts, on every Cochrane analysis of counts: a result or a refusal.

Run as ``python -m tests.benchmarks.sim_count_sweep [EVERY] [default]``, with
METAFRAME_COCHRANE_ROWS set. With ``default`` it tries only that, on one measure for each analysis.
"""

import collections
import math
import re
import sys
import time
import warnings

import metaframe as mf
from tests.real_designs import count_designs

EXACT = [mf.Blaker(), mf.ClopperPearson()]
CONDITIONAL = [mf.ConditionalExact(), mf.ConditionalML(), mf.MantelHaenszel()]
LI_RICE = mf.MantelHaenszel(variance="heterogeneous")
# The rows have no times at risk, so group sizes stand in for them.
CASES = {
    "odds_ratio(e1, n1, e0, n0)": [*EXACT, *CONDITIONAL, LI_RICE, mf.Peto(), mf.Tian()],
    "risk_ratio(e1, n1, e0, n0)": [mf.MantelHaenszel()],
    "risk_difference(e1, n1, e0, n0)": [mf.MantelHaenszel(), mf.Tian()],
    "rate_ratio(e1, n1, e0, n0)": [mf.Blaker(), *CONDITIONAL],
    "proportion(e1, n1)": [mf.Blaker()],
    "rate(e1, n1)": [mf.Blaker()],
}


def outcome(model, inference):
    try:
        fit = model.fit(inference)
    except mf.MetaframeError as error:
        return "refused: " + re.split(r" for stud|: in each arm|, but", str(error))[0]
    low, high = fit.conf_int()
    assert low <= fit.estimate <= high, (low, fit.estimate, high)
    assert model.data.scale.null is None or 0 <= fit.pvalue() <= 1
    assert fit.heterogeneity is None or math.isfinite(fit.heterogeneity.i2)
    return "bounded" if all(map(math.isfinite, fit.analysis_interval(0.95))) else "unbounded"


def cases_for(number, only_default):
    if only_default:
        return {list(CASES)[number % len(CASES)]: [None]}
    return {left: [None, *inferences] for left, inferences in CASES.items()}


def main(every=1, only_default=False):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    tallies, slowest = collections.defaultdict(collections.Counter), collections.Counter()
    designs = count_designs()[::every]
    for number, design in enumerate(designs):
        for left, inferences in cases_for(number, only_default).items():
            model = mf.MetaModel(f"{left} ~ 1", design)
            for inference in inferences:
                case = f"{model.data.measure} {inference.label if inference else 'default'}"
                start = time.process_time()
                try:
                    tallies[case][outcome(model, inference)] += 1
                except Exception as error:
                    tallies[case]["FAILED"] += 1
                    print(f"Analysis {number * every}, {case}: {error!r}", flush=True)
                if number:
                    slowest[case] = max(slowest[case], time.process_time() - start)
    print(f"{len(designs):,} analyses")
    for case, tally in tallies.items():
        print(f"{case}: {dict(tally)}; slowest {slowest[case]:.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), only_default="default" in sys.argv)
