"""Tiles of Kendall's tau and of Σ̂, and the rows' contributions to Σ̂'s error."""

import numpy as np

from copuladask.stats import bridge
from copuladask.stats.concordance import Counts, count_pairs, row_scores
from copuladask.stats.ranks import Ranks


def tile(a: Ranks, b: Ranks, measure: str) -> np.ndarray:
    """Give a (len(a), len(b)) tile, NaN for a constant column.

    `measure` is "a" or "b" for that variant of tau, and "tau-b" or "latent" for Σ̂ with that
    treatment of ties. If `b is a`, the tile is on the diagonal of its matrix.
    """
    counts = count_pairs(a, b)
    if measure in ("a", "b"):
        return counts.tau(measure)
    if a.indicator.any() or b.indicator.any():
        sigma = _sigma_and_slope(counts, np.ascontiguousarray(counts.tau("a")), a, b, measure)[0]
    elif measure == "latent":
        sigma = bridge.invert(np.ascontiguousarray(counts.tau("a")), a.shapes, b.shapes)
    else:
        sigma = counts.tau("b")
        sigma *= np.pi / 2
        np.sin(sigma, out=sigma)
    if b is a:
        np.fill_diagonal(sigma, np.where(a.levels > 1, 1.0, np.nan))
    return sigma


def sigma_tile(a: Ranks, b: Ranks, ties: str) -> np.ndarray:
    """Give Σ̂ as a fit uses it: a pair of columns with no information counts as uncorrelated."""
    if not len(a) or not len(b):
        return np.zeros((len(a), len(b)))
    sigma = tile(a, b, ties)
    sigma[np.isnan(sigma)] = 0
    return sigma


def influence(
    block: Ranks, model: Ranks, v: np.ndarray, own: np.ndarray, ties: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give a block's part of W, and its Σ̂ with the model's columns.

    Parameters
    ----------
    block : Ranks
    model : Ranks
        The response, then the selected features.
    v : ndarray of shape (len(model),)
        (1, −β̂).
    own : ndarray of shape (len(block),)
        Where each column of the block is in `model`, or −1. Σ̂_jj is 1, with no error.

    Returns
    -------
    w : ndarray of shape (len(block), n_rows)
        Wᵀ, centred: w[j, t] = Σ_k v_k · (2/π) · dΣ̂_jk/dτ_a · (ĥ_jk(Z_t) − τ_a).
    sigma : ndarray of shape (len(block), len(model))
    """
    counts = count_pairs(block, model)
    tau_a = np.ascontiguousarray(counts.tau("a"))
    sigma, slope = _sigma_and_slope(counts, tau_a, block, model, ties)
    selves = np.flatnonzero(own >= 0), own[own >= 0]
    sigma[selves], slope[selves] = 1, 0
    unknown = np.isnan(sigma)
    sigma[unknown] = slope[unknown] = tau_a[unknown] = 0

    # The rows that a pair has stand in for all n.
    rows = np.maximum(counts.rows, 2)
    scale = v * slope * block.n_rows / rows
    w = row_scores(block, model, scale / (rows - 1))
    if block.has_missing or model.has_missing:
        w -= ((scale * tau_a) @ (model.codes >= 0)) * (block.codes >= 0)
    else:
        w -= (scale * tau_a).sum(axis=1, keepdims=True)
    return w, sigma


def _sigma_and_slope(
    counts: Counts, tau_a: np.ndarray, a: Ranks, b: Ranks, ties: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give Σ̂, and (2/π) times its derivative in tau-a."""
    denominator = counts.denominator("b")
    if ties == "latent":
        sigma, slope = bridge.invert_with_slope(tau_a, a.shapes, b.shapes)
        slope *= 2 / np.pi
    else:
        angle = counts.score / denominator * (np.pi / 2)
        sigma, slope = np.sin(angle), np.cos(angle) * counts.pairs / denominator
    indicators = a.indicator[:, None] + b.indicator
    if indicators.any():
        gain = np.broadcast_to(counts.pairs / denominator, tau_a.shape).copy()
        if ties == "latent":
            gain *= _latent_gain(a)[:, None] * _latent_gain(b)
        for number, form in ((1, _point_biserial), (2, _phi)):
            at = indicators == number
            sigma[at], derivative = form(tau_a[at] * gain[at])
            slope[at] = derivative * gain[at] * (2 / np.pi)
    return sigma, slope


def _phi(tau_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between two indicators tau-b is Pearson's correlation.

    Its sine would make the indicators of four or more batches indefinite.
    """
    return tau_b, np.ones_like(tau_b)


def _point_biserial(tau_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give an indicator's correlation r with a latent column, and its derivative.

    With r² = sin(π/2 · τ_b²), adjusting for two equal groups removes exactly the Σ̂ that their
    shift creates between two columns. The plain sine would remove π/2 times too much.
    """
    angle = np.clip(np.pi / 2 * tau_b**2, 1e-300, 1.5)
    size = np.sqrt(np.sin(angle))
    return np.sign(tau_b) * size, np.cos(angle) * np.sqrt(np.pi / 2 * angle) / size


def _latent_gain(ranks: Ranks) -> np.ndarray:
    """Give the factor from a column's tau-b to that of its latent variable, for weak effects."""
    untied = bridge.Shapes(np.ones(ranks.n_rows, np.int64), np.array([0, ranks.n_rows]))
    slope = bridge.invert_with_slope(np.zeros((len(ranks), 1)), ranks.shapes, untied)[1][:, 0]
    return np.where(ranks.indicator, 1, slope * (2 / np.pi) * np.sqrt(_untied_share(ranks)))


def _untied_share(ranks: Ranks) -> np.ndarray:
    return np.maximum(ranks.untied, 1) / np.maximum(ranks.observed * (ranks.observed - 1) / 2, 1)


def noise_scale(ranks: Ranks, ties: str) -> np.ndarray:
    """Give the standard deviation of each column's Σ̂ under independence; 1 if it is untied."""
    scale = np.ones(len(ranks))
    tied = np.flatnonzero((ranks.levels < ranks.observed) & (ranks.levels > 1))
    if len(tied):
        part = ranks[tied]
        sizes, offsets = part.level_sizes()
        cubes = np.add.reduceat(sizes.astype(float) ** 3, offsets[:-1]) / (1.0 * part.observed) ** 3
        of_tau_b = np.sqrt((1 - cubes) / _untied_share(part))
        of_sigma = part.shapes.weights if ties == "latent" else of_tau_b
        scale[tied] = np.where(part.indicator, 1, of_sigma)
    return scale
