"""The fourth-moment bounds of Mycek and De Lozzo's Table 1, in any dimension."""

import numpy as np
from scipy.linalg import hadamard

from ..arrays import Array
from .summaries.moments import centre
from .summaries.summary import Features


def variance_bound(features: Features) -> Array:
    """A number Vₐ with Var(T̂) ≤ Vₐ / (n − order + 1), for the corners of a mixed difference.

    Along one direction, Cov(Yf, Zf) − Cov(Yc, Zc) is half of Cov(ΔY, ΣZ) + Cov(ΣY, ΔZ), for the
    difference Δ and the sum Σ of the two levels. Each sample covariance has a variance of at most
    √(M₄[a] M₄[b]) / (n − 1), and the variance of an average is at most the average variance.
    Over 2^d corners the same holds with each direction differenced in one factor and summed in
    the other. A factor that is the same at every corner, such as an input, leaves only one term.
    """
    corners = features[0].shape[1]
    transform = hadamard(corners, dtype=float)
    spectra = [np.einsum("sr,nr...->ns...", transform, centre(part)[1]) for part in features]
    if len(spectra) == 1:
        return spectra[0][:, -1].var(axis=0, ddof=1)
    first, second = ((spectrum**4).mean(axis=0) for spectrum in spectra)
    terms = np.sqrt(first * second[::-1])
    return np.count_nonzero(terms, axis=0) * terms.sum(axis=0) / corners**2
