"""Every number that inference and planning rest on, each with its reason.

Sizes are second moments, and their logarithms are in bits: a rate of 2 is 2 bits a level. A cost
in *roots* is a multiple of one sample at the coarsest index.
"""

# The prior -----------------------------------------------------------------------------------

RATE = 2.0
RATE_SPREAD = 1.5
"""A first-order scheme whose cost doubles has the rate 2, and most schemes lie between 0.5 and 5.
A level that costs more is taken to gain more: half as much in V, and as much in m²."""

STEP = -4.0
STEP_SPREAD = 5.0
"""A first difference may be as large as what it is the difference of, or a hundredth of that."""

RIDGE_SPREAD = 1.0
"""Under a kink, refining two directions together gains up to a whole rate less than their sum."""

ROUGHNESS = (0.5, 1.5, 5.0)
"""How far the first levels stray from their rate. The samples weigh these three alternatives,
whose prior odds are inverse to their sizes."""

FADING = 0.6
"""The straying is a term of higher order, so about this much of it is left after each level."""

DRIFT = 0.12
"""The part of the roughness that never fades: by that much, a rate may change with each level."""

CORRELATION = 0.6
"""The correlation between the course of the variances and that of the squared means, where
the differences are mostly noise."""

INDICATOR = 0.7
"""An indicator differs as often as the error beneath it is large, so its V falls at half a smooth
output's rate. The prior goes part of the way, as a few jumps cannot correct too slow a guess."""

CANCELLATION = 0.1
"""The chance, at each level, that a mean is passing through zero or has changed its sign."""

KURTOSIS = 6.0
"""That of a term until its samples say otherwise. Differences have heavier tails than outputs."""

UNSEEN_EVENTS = 0.125
"""The jumps supposed among samples that showed none, where no coarser difference is a guide:
Jeffreys' half an event, times a chance of a quarter that the model makes any."""

ROUNDING = 64.0
"""Units in the last place that the coarsest level may be off by. It grows as √cost."""

CAUTION = 1.0
"""An expected size exceeds the median by at most this many bits. A log-normal law's own mean
rests on its far tail, of which the prior knows nothing."""

BIAS_CAUTION = 1.5
"""The same for a squared bias. No later sample corrects that, and the sum is cut off just where
it has been guessed too low."""

# Findings ------------------------------------------------------------------------------------

CLEAR = 2.0
"""A finding is clear when it is this many standard errors from its opposite."""

HARMLESS = 1e-3
"""Differences below this share of the tolerance, such as a solver's own noise, decide nothing."""

LEAST_MARGIN = 0.25
"""With less between the rates of size and of cost, the tail's sums converge too slowly to use."""

WIDEST_MARGIN = 4.0
"""A wider one is not extrapolated, as too steep a tail gives a deep draw a huge weight."""

NARROW_MARGIN = 0.75
MAX_TAIL_PRICE = 2.0
"""Under a narrow margin the tail is heavy, and is not worth over this many truncated runs."""

PATIENCE = 2.0**18
"""Roots to spend on what may never come: convergence, a first event, or a value other than 0."""

DEEPEST_START = 9
"""Differences that have not begun to shrink by this level, at 512 times the first resolution,
are taken never to."""

# Plans ---------------------------------------------------------------------------------------

FIRST_SAMPLES = 64.0
"""Roots to spend on each term of the pilot at first: enough for a variance to within a third."""

CONSTANT_SAMPLES = 1500
"""Samples before an output is taken to be constant. They show a floor left once in 500 times."""

EXPENSIVE_SAMPLE = 2.0**13
"""Roots that one more sample may cost to confirm convergence: a third level, in 3-D and time."""

FIRST_DEPTH = 3
PILOT_DEPTH = 6
"""The pilot's last level: at first, to see the differences fall twice, and at most, unless they
have not. The rounds go deeper anyway."""

PILOT_SHARE = 0.02
DOUBT_SHARE = 0.2
"""The share of the run's work that the pilot takes: always, and while the margin is in doubt."""

BUDGET_SHARE = 0.25
"""The share of a budget that the pilot may take, and twice that to see convergence."""

CALIBRATION_SHARE = 0.1
"""The share of a budget that may go to finding where the thresholds of a statistic belong."""

GROWTH = 8.0
"""A round costs at most this many times all before it, so no poor guess is acted on in full."""

LEAST_WEIGHT = 1 / 24
"""A round that would weigh less gets no weight: that loses little, and a surprise in it is safe."""

SURE = 0.1
"""The last round is planned once its variance is known to this relative error."""

MISSED = 1.25
"""An error this many times the tolerance is no longer the noise of its own estimate."""

SWITCH = 0.8
"""Another start, or the diagonal, must promise at most this share of the work."""

OVERHEADS = (1.0, 3.0, 8.0, 20.0, 50.0, 120.0, 300.0, 1000.0)
SHALLOWER = 0.02
"""A call to a NumPy model may take as long as a thousand more samples in it, so declared costs
understate a deep draw. Plans allow for the most of that which this share of the work of random
samples buys, up to twice the work of nets."""

SCRAMBLINGS = 8
"""The fewest independent nets of a term in one round, as their spread is its error bar."""

NET_SAFETY = 1.5
"""A variance from a dozen scramblings is often too small, so plans assume this much more."""
