"""CDKernel in vectorised numpy, sharing no code with the package: a check and a speed baseline."""

import numpy as np

import metaframe as mf


def nephropathy_model():
    formula = "ratio(odds_ratio, lower=lower, upper=upper, n=n) ~ 1"
    return mf.MetaModel(formula, mf.datasets.nephropathy())


def mirrored(rng, rows, columns):
    half = rng.standard_normal((rows, columns // 2))
    return np.hstack([half, -half])


def numpy_bandwidths(y, se, n, rng):
    """Each draw is sorted once for all ranks, and each side is summed once for all pairs."""
    k, steps = len(y), np.linspace(0, 1, 16)
    sigma, within = np.sqrt(np.mean(se**2 * n)), np.mean(se**2)
    shrinkage = min(1, within / y.var(ddof=1) * (sigma / np.sqrt(within)) ** 0.1)
    truths = shrinkage * y.mean() + (1 - shrinkage) * y
    widest = 2.5 * np.sqrt(sigma * se)
    counts = np.empty((k, 16, 16, 20, 40), dtype=np.int16)
    for batch in range(20):
        estimates = truths[:, None] + se[:, None] * mirrored(rng, k, 40)
        draws = estimates[:, :, None] + (se[:, None] * mirrored(rng, k, 200))[:, None]
        draws.sort(axis=0)
        for m in range(k):
            inside = np.abs(draws - draws[m]) <= (widest[m] * steps**2)[:, None, None, None]
            excess = draws - truths[m]
            left = np.einsum("gkbr,kbr->gbr", inside[:, : m + 1], excess[: m + 1])
            right = np.einsum("gkbr,kbr->gbr", inside[:, m + 1 :], excess[m + 1 :])
            counts[m, :, :, batch] = (left[:, None] <= -right).sum(axis=-1, dtype=np.int16)
    shares = np.sort(counts.reshape(k, 16, 16, -1)) / 200
    losses = np.mean((shares - np.arange(1, 801) / 801) ** 2, axis=-1)
    chosen = [steps[np.argwhere(loss < loss.min() + 0.014)].mean(axis=0) for loss in losses]
    return widest[:, None] * np.square(chosen)


def numpy_ranks(data, seed=0):
    """The mean and 95% limits of every rank, on the analysis scale."""
    rng, order = np.random.default_rng(seed), np.lexsort((data.v, data.y))
    y, se = data.y[order], np.sqrt(data.v[order])
    bandwidths = numpy_bandwidths(y, se, data.n[order], rng)
    draws = np.sort(y[:, None] + se[:, None] * mirrored(rng, len(y), 20_000), axis=0)
    rows = []
    for pivot, (left, right) in zip(draws, bandwidths, strict=True):
        inside = (draws >= pivot - left) & (draws <= pivot + right)
        means = (inside * draws).sum(axis=0) / inside.sum(axis=0)
        rows.append((means.mean(), *np.quantile(means, [0.025, 0.975])))
    return np.array(rows)
