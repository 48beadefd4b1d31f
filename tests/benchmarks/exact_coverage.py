"""Coverage of the exact methods that the papers' simulations leave out.

python -m tests.benchmarks.exact_coverage
"""

import metaframe as mf

MARGINS = {"n1": 500, "n0": 500, "events": [15, 35]}
CASES = [
    (
        "8 studies, t₂ effects",
        mf.scenarios.Liu(8, "t2"),
        [mf.Permutation(), mf.SignFlip("bounded"), mf.SignFlip(tau2="median")],
    ),
    ("40 studies, t₂ effects", mf.scenarios.Liu(40, "t2"), [mf.SignFlip(), mf.HodgesLehmann()]),
    (
        "Proportions 0.1 and 0.35; n = 10 and 40",
        mf.scenarios.Hansen(proportions=[0.1, 0.35], n=[10, 40]),
        [mf.Blaker(), mf.ClopperPearson()],
    ),
    (
        "Odds ratios 0.5 and 3; 15 and 35 events",
        mf.scenarios.Hansen(odds_ratios=[0.5, 3], **MARGINS),
        [mf.Blaker(), mf.ClopperPearson()],
    ),
    (
        "Common odds ratio 2; 15 and 35 events",
        mf.scenarios.Hansen(odds_ratios=2, **MARGINS),
        [mf.ConditionalExact()],
    ),
]

if __name__ == "__main__":
    print("| Design | Method | Coverage | Monte Carlo error |\n|---|---|---|---|")
    for design, scenario, methods in CASES:
        for row in mf.simulate(scenario, methods, n_sim=2_000, n_jobs=-1).itertuples():
            print(f"| {design} | `{row.method}` | {row.coverage:.3f} | {row.coverage_mcse:.3f} |")
