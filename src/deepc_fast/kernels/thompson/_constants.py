"""Every constant of `ThompsonPricer`: its tables' sizes, numbers set by reason, and tuned ones.

`python -m benchmarks.scripts.tuning` derives the last, and ablates the parts that they control.
"""

import math
from typing import NamedTuple

SEGMENTS = 32  # of the curve
KNOTS = SEGMENTS + 1
CUTS = 4  # bins of residuals in a segment
BINS = SEGMENTS * CUTS
BELOW, ABOVE = 7, 8  # tabulated points beyond the curve's ends, each twice as far as the last
POINTS = BELOW + BINS + 1 + ABOVE
FIRST_STEP = 0.05  # half the distance to the first of those
SMOOTHED = 16  # smoothed versions of the curve, for ever less certain contexts
FIRST_VARIANCE = 1e-4  # of the first; each later one has twice that of the one before
DRAWS = 16  # curves drawn from the posterior
COMPONENTS = 6  # of the main effects' mixture prior; the last is a spike at zero
SAMPLE = 256  # values on which a feature's width and quantiles are measured
GROUPS = 16  # bins of a feature's values, in which nonlinear terms are screened
SPARE_TERMS = 48  # room for terms besides each feature's main effect
PARENTS = 6  # features whose products with every other are screened in one refit
FULLY_SCREENED = 16  # the most features with no effect so far that get every test in a round
CONFOUNDED = 6  # the strongest features, which are tried in the location, interest and odds
MONITORED = 6  # features whose effect is monitored for a change
SHIFTS, SHARES = 64, 8  # the search's grid: levels of valuations by shares of interested customers
CHANGES = 64  # the latest changes that are remembered
MAX_PASSES = 12  # over the answers in one round of a refit
#: A refit reads so many numbers in a step, in about half a millisecond; or at least so many rows.
SLICE_VALUES, MIN_SLICE_ROWS = 2**16, 1024

MAX_Z = 6.0  # a feature further than this many widths from its median counts as this far
LARGEST_FEATURE = 1e100
PRICE_MARGIN = 5.0  # a logged price further outside the bounds, in logs, counts as this far
LOG_SLOPES = -6.0, 7.0  # the limits of the curve's log slopes
#: A slope is held back as it nears this. Noiseless valuations would make it grow without end, until
#: a small move of the knots threw the fit off.
MAX_SLOPE = 300.0
DECISIVE = 0.9  # a posterior chance from which a term is taken to matter, or to be zero
SPIKE_VARIANCE = 1e-9  # the prior variance of a term that is not in use
SPANS = 2.0, 8.5  # however wide the bounds, the log range of valuations is believed to lie in this

# The shapes of terms.
SQUARE_LIMIT = 4.0  # beyond this argument a square is flat
LOG_LIMIT = 100.0  # and a logarithm beyond this factor

# The curve.
HEADROOM = 2.0  # how far the knots reach above the highest residual, for probes to go
BACKGROUND = 0.002  # the share of the offers that is laid evenly when the knots are laid
NUGGET = 1e-4  # each log slope's own prior variance, which keeps their covariance invertible
MIN_ROUGHNESS = 0.3  # of the learnt factor on the variances of the curve's departures
ROUGH_RATE = 0.35  # the departures also decorrelate faster, by the roughness to this power

# The likelihood.
MAX_LOGIT = 30.0  # a logit beyond this counts as this, so that no chance is quite 0 or 1

# Screening.
STRONGEST = 3  # features that are always among the parents
RAMP_PENALTY = 3.0  # on a ramp's score statistic, for having its centre and width chosen


# Selection.
WIDEST = 1 / 6, 1.5  # the largest s.d. of a main effect: this share of the span, or logits
COMPONENT_RATIO = 3.0  # of the s.d. of each component of the mixture to the next
MORE_SMALLER = 6.0  # how many times more effects are expected in each narrower component
MAX_COMPONENT_SHARE = 0.35  # of the effects that the wider components leave
POWERS = 11  # from 0 to 1, on which the Box-Cox power's posterior is worked out

# The refit.
#: By channel: the longest step in a weight, beyond which the quadratic model is not trusted.
MAX_STEPS = (1.0, 0.5, 2.0, 2.0, 1.0, 0.5)
MAX_INTEREST = 8.0  # as a logit. A migrated pricer has more, from which no gradient leads back.
MANY_DOF = 100  # degrees of freedom, from which the correction for overfit grows no more
NEAR_MODE = 8  # tolerances from the mode, within which the priors are adapted
FULL_ROUNDS = 4  # rounds of a refit that takes in most of the answers at once

# The demand table and the probes.
SMOOTHING_SHARE = 0.7  # of a context's variance, which the fitted curve does not hold already
MIN_SMOOTHING = 0.01  # the variance, in squared logits of the steepest segment, that counts
POOLED_BINS = 16  # the most bins that are pooled for a bound on the chance of a sale
PROBE_DECAY = 0.8  # the rate of probes falls with the answers to this power

# Prices.
RISE_TEST_CHANCE = 0.03  # of a sale in a test for a rise, as a share of that at the best price
RISE_TEST_GAP = 0.2  # and the least by which its residual is higher
RISE_TEST_SHARE = 0.25  # of the prices test for a rise while one is suspected
SURE_SALE = 0.96  # where the best price sells more often than this, a rise would hardly show
CLEAR_GAIN = 0.005  # of the profit, for which the best price is not the cautious one
MAX_EXTRAPOLATION = 3.0  # the factor by which an exploring price may pass a top price

# The detectors.
#: The odds ratios on which the first detectors bet: a small and a large change, down and up.
ODDS_RATIOS = (math.exp(-0.5), math.exp(0.5), math.exp(-3.0), math.exp(4.5))
FEATURE_BET = 0.4  # logits for each width of a monitored feature, up to two widths
LAPSE_RATE = 0.02  # the share of sure sales that may fail: at a cliff, a small error loses them all
FLUKE_RATE = 0.005  # and of hopeless offers that may sell. Their refusals so end a suspected rise.
WARM_UP = 50  # answers after a change, or the start, before the next can be detected

# Answers of one kind that come late.
BACKLOG_WINDOW = 1000  # answers from the start of a search in which it is measured; also its limit
BACKLOG_EVIDENCE = 5.5  # the log odds against answers in their true order, from which it counts
MIN_BACKLOG = 20  # a smaller one does no harm
HOPELESS = 0.2  # an interested customer's chance of buying, below which a refusal counts as stale
OPENING, OPENING_ODDS = 32, 20.0  # a search's first answers, and the odds ratio that is bet on them
BACKLOG_SHARE = 0.7  # of a detector's largest gain, which each overdue answer may have given it
TREND_BACKLOGS = 100  # answers for each overdue one, before which a trend could be theirs
FIRST_TREND = 1500  # answers, by which a backlog has shown itself

# The search.
#: The factors on the interest that the search allows, and their prior chances.
SHARE_FACTORS = (1.0, 3.0, 0.6, 0.3, 0.12, 0.05, 0.02, 0.007)
SHARE_PRIOR = (0.6, 0.03, 0.1, 0.08, 0.07, 0.06, 0.04, 0.02)
NEAR_SD = 0.5  # half the prior of a change's shift is normal with this sd; the rest is flat
SEARCH_NOISE = 0.01  # the chance of an answer that the model cannot explain
LONGEST_SEARCH = 5000  # answers
SAME_SHARE = 1.6  # a larger factor on the interest is more than a change in the level

# After an alarm.
CHANGE_TIME_ERROR = 0.3  # of the time that a change took to detect: how far its own time may be out
MIN_CHANGE_GAP = (
    500  # interested customers' answers; a change sooner after the last resets the model
)
MAX_REPLAYED = 2000  # rows since a change that the search starts from

# Categorical features and a reference price.
MAX_LEVELS = 2_000_000  # of all the categories together
LARGEST_ID = 2.0**53  # from here on, two whole numbers may be one float
REFERENCE_RANGE = 1e4  # the factor within which valuations are first sought around the reference
REFERENCE_SPAN = 6.8  # and their log range, for the priors
LISTED_ERROR = 0.25  # the share of its variance by which a product's reference price may change,
MIN_RELISTED = 5  # over at least so many visits, and still stand in for a missing one
UNREFERENCED = 2.0  # the factor on `level_sd` where no reference price tells the levels apart
LEVEL_VARIANCES = 1e-5, 25.0  # the limits of a category's variances
MAX_RESCALING = 2.0  # of the levels' effects, in one fit
MAX_OFFSET = 30.0  # that a customer's levels may add to a channel
MAX_SITE = 1e15  # beyond which an answer is too surprising or too precise for the arithmetic
MAX_GAIN = 0.8  # the share of its levels' variance that one yes or no may remove
NEWTON_STEPS = 25  # for a row of counts, each of at most 1 in its link
NESTING_ROWS = 16_384  # the latest, in which one category is tested for nesting in another
NESTING_EVIDENCE = 8  # the clashes that chance must give there, for the test to count
NESTING_CLASHES = 0.1, 0.3  # the shares of those below which it nests, and above which no longer

# Counts.
MAX_UNITS = 1e12  # in a period
MAX_LOG_VOLUME = 40.0
#: The limits of the dispersion: of sales out of offers, where it is a correlation; and of units.
DISPERSIONS = ((1e-7, 0.9), (1e-4, 10.0))
TREND_DELAY = 200.0  # periods, before which a trend in volume is hardly believed
VOLUME_MARGIN = 3.0  # a period's volume, as a multiple of its sales, before the answers say more


class Tuning(NamedTuple):
    """The numbers that a pricer carries with it. An `odds` is a prior odds that a term matters.

    The tuning script sets those that it lists in `GUESSES`.
    """

    # The prior of the curve.
    span_logits: float = 17.0  # how far it is expected to fall across the range of valuations
    slope_variance: float = 1.9  # of the mean of its log slopes
    smooth_variance: float = 0.87  # of their departures from that mean
    decorrelation_rate: float = 1.2  # of the departures, for each logit along the curve
    max_roughness: float = 17.0  # the limit of the learnt factor on the departures' variance
    bound_weight: float = 0.3  # of two pseudo-observations, at the floor and at the cap
    reml_weight: float = 1.2  # of the first-order correction of the slopes for overfit
    reml_growth: float = 0.83  # what `MANY_DOF` fitted effects add to that

    # The priors of the terms.
    interest_mean: float = 5.0  # of the logit of a typical customer's interest
    interest_sd: float = 1.4  # around what the first search finds
    additive_odds: float = 0.031  # that the Box-Cox power is not 0
    mixture_weight: float = 5.0  # of the prior on the main effects' sizes, in features
    large_effects: float = 3.0  # the number of features expected to have a large main effect
    effect_sd: float = 0.55  # of a term in the location, the scale or the shift
    logit_sd: float = 0.63  # of a term in the interest or the odds
    nonlinear_odds: float = 0.013  # for a square, a logarithm or a ramp
    next_nonlinear_odds: float = 1.2  # for one more, where the feature has one already
    pair_odds: float = 0.12  # for a product of two features
    scale_odds: float = 0.022
    interest_odds: float = 0.04  # where everybody is interested
    browsing_odds: float = 22.0  # what is added to that where nobody buys
    hazard_odds: float = 1.2  # for a term in the odds
    hazard_delay: float = (
        2300.0  # answers, before which a term in the odds could pass for a location
    )
    change_boost: float = 10.0  # the log odds that a change adds to the terms for it
    time_odds: float = 0.018  # for a term in time
    candidate_odds: float = 0.08  # the posterior odds at which screening adds a candidate term
    min_gain: float = 0.35  # in squared standard errors, for a term to be used
    min_main_gain: float = 0.06  # the same for a main effect

    # The refit.
    growth: float = 0.17  # the share of new answers that brings it on
    tolerance: float = 0.7  # the log likelihood that it may leave ungained, with few terms

    # Prices.
    draw_spread: float = 0.78  # of the drawn curves, as a share of the posterior's
    max_probe_share: float = 0.5  # the largest share of customers who get a probe
    max_exploration_weight: float = 9.6  # of a customer with a low valuation; the average is 1
    probe_rate: float = 140.0  # how often to try a price that the raw answers leave open
    probe_confidence: float = 1.9  # the squared z of their upper bound, over root ln answers
    probe_window: float = 0.34  # any gain that it allows is tried up to this log factor above the
    probe_reach: float = 0.98  # best price, plus this share of the way to the top one that has sold
    probe_far: float = 4.8  # the log gain that it must allow for each factor of e beyond

    # Change.
    alarm: float = 6000.0  # the detector's threshold, for each answer so far
    slack: float = 0.074  # the error in a chance that it allows, in s.d. of an answer
    rise_test_rate: float = 0.2  # the share of prices that test for a rise, times root answers
    rise_warning: float = 76.0  # the wealth of the detector of a rise from which one in four does
    search_logits: float = 0.7  # the search ends when it knows the shift to within so many logits
    search_sales: float = 4.8  # or else after so many sales, over the root of their share of offers
    kept: float = 3000.0  # answers of interested customers from before a change that stay in use

    # Categorical features.
    level_sd: float = 0.3  # of a category's effects on the log valuation, before any answers
    level_interest_sd: float = 0.12  # and on the interest
    level_factor_sd: float = 0.2  # of the factor by which one fit may rescale their effects
    level_pull: float = 2.0  # and the precision, in log variance, of a prior against large ones
    level_weight: float = 2.0  # of those two guesses, in levels
    level_memory: float = 500.0  # a level's own sales, over which its old evidence fades by e
    surprise_memory: float = 70.0  # its sales, over which its errors are summed
    surprise: float = 12.0  # their squared z, from which it is taken to have changed,
    surprise_forgets: float = 0.95  # and the share of its evidence that then goes
    priced_sd: float = 0.4  # the most uncertainty that may raise a price to learn from
    level_draw: float = 0.4  # the share of a level's confounded error by which prices explore

    # Counts.
    dispersion: float = 1e-3  # its prior's median
    dispersion_sd: float = 3.0  # and the standard deviation of its logarithm
    dither: float = 1.2  # the largest log factor on a margin for units, before any information
    replan_growth: float = 0.6  # the share of new answers after which a `Season` plans again


#: What differs where a row is a period's units. Rows are then few, and each says much.
UNITS = {
    "interest_mean": 3.0,  # of the log volume, until the first answer
    "interest_sd": 1.5,
    "interest_odds": 2.0,
    "growth": 0.04,
    "draw_spread": 0.25,
    "slope_variance": 0.7,
    "probe_rate": 0.0,
    "rise_test_rate": 0.0,
    "rise_warning": math.inf,
    "alarm": 150.0,
    "dispersion": 0.15,
    "dispersion_sd": 2.0,
    "replan_growth": 0.1,
    "level_interest_sd": 1.0,
    "level_memory": 200.0,
    "level_draw": 0.7,
}
UNITS_SLOPE = 3.0  # the prior's slope of the curve: an elasticity, where few of the visitors buy
