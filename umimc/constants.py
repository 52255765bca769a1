"""The numbers that several folders share. Every other one stands beside its only use.

A *size* is a second moment, and its logarithm is in bits: a rate of 2 is 2 bits a level. A cost in
*roots* is a multiple of one sample at the coarsest index.
"""

CLEAR = 2.0
"""A finding is clear when it is this many standard errors from its opposite."""

KURTOSIS = 6.0
"""That of a term until its samples say otherwise. Differences have heavier tails than outputs."""

RARE_KURTOSIS = 24.0
"""The kurtosis from which a term's variance is taken to come from rare values."""

LEAST_MARGIN = 0.25
"""With less between the rates of size and of cost, the tail's sums converge too slowly to use."""

PATIENCE = 2.0**18
"""Roots to spend on what may never come: convergence, a first event, or a value other than 0."""

DEEPEST_START = 9
"""Differences that have not begun to shrink by this level, at 512 times the first resolution,
are taken never to."""

FIRST_SAMPLES = 64.0
"""Roots to spend on each term of the pilot at first: enough for a variance to within a third."""

CHEAP_LOOK = 2.0**10
"""Roots that even a small run may spend on a doubt: a fraction of a second for a cheap model."""

EXPENSIVE_SAMPLE = 2.0**13
"""Roots that one more sample may cost to confirm convergence: a third level, in 3-D and time."""

DOUBT_SHARE = 0.2
"""The share of a run's work that its pilot may take to settle a doubt."""

BUDGET_SHARE = 0.25
"""The share of a budget that samples without weight may take, and twice that to see convergence."""

CALIBRATION_SHARE = 0.1
"""The share of a budget that may go to finding where the thresholds of a statistic belong."""

GROWTH = 4.0
"""A stage costs about this many times all before it, so no poor guess is acted on in full."""

LAST_GROWTH = 16.0
"""The same of a stage that ends the run, as one more would cost more than a poor guess does."""

FEW_SAMPLES = 8
"""With fewer than this, a term's variance is not known to within a factor of two."""

FAR = 8.0
"""A size that is this many times another is of another order, and not so by chance."""

SWITCH = 0.8
"""Another start, or the diagonal, must promise at most this share of the work."""

MISSED = 1.5
"""An error this many times the tolerance is no longer the noise of its own estimate."""

SCRAMBLINGS = 8
"""The nets of a term from whose spread a variance is planned. It is then known to about a half."""
