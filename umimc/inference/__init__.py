"""One statistical model of all terms, sampled or not. Nothing here plans a sample.

The files are best read in this order.

- `term_samples.py`, `observations.py`: Each sampled term's moments by component, with rounding
  error read as zero.
- `jumps.py`: The rare, large differences that a term's samples may all have missed.
- `sizes.py`, `ladders.py`: Noisy readings of each size and of the share of m² in it, and of the
  fall between sizes. A high kurtosis makes them count for less. Differences that were all zero, and
  a mean that is lost in its noise, give only an upper limit.
- `prior.py`, `regression.py`, `trends.py`: Two Gaussian process regressions, of the logarithms of
  the size and of that share. Each is a straight line in every direction, with a roughness that
  fades with depth. They use the axes, and the 160 terms with the most samples.
- `moments.py`, `nets.py`, `posterior.py`: V, m² and a forecast of m for every term, sampled or not;
  the gain of its nets; and the bias of any set of terms.
- `convergence.py`, `start.py`, `rounding.py`: Whether an axis converges, where it should start and
  end, and its *margin*: by how much the size falls faster than the cost grows.
- `unseen.py`, `denominators.py`, `consistency.py`, `uncertainty.py`: The doubts that a result must
  state, and the degrees of freedom of its error.

`proportion.py` adds what extrapolation leaves of each term.
"""
