"""What `ThompsonPricer` remembers, has fitted, and uses as scratch.

Most parts are arrays of one record, so that a kernel passes them on as one pointer.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, aligned, record, records
from ..._compiler.vectors import BLOCK, LANES
from ..numerics._algebra import padded
from ..numerics._bivariate import SIZE
from . import _constants as sizes
from ._constants import BINS, DRAWS, GROUPS, KNOTS, POINTS, SEGMENTS, SMOOTHED, Tuning

#: The channels that a term can add to. The first four depend on features, and are screened.
#: With units, INTEREST is the log of a period's volume: the units wanted if all were willing.
LEVEL, SPREAD, INTEREST, ODDS, SHIFT, POWER = range(6)
SCREENED = 4
CHANNELS = 6
#: A term's shapes.
CONSTANT, LINE, SQUARE, LOGARITHM, RAMP = range(5)
#: The two constant terms, which always come first.
POWER_TERM, INTEREST_TERM, FIRST_TERM = range(3)
#: The columns of an answer that follow its features. Time counts the answers before it.
#: A period is one offer. Its SOLD is its units, with a minus sign if at least so many were wanted.
TIME, LOG_PRICE, SOLD, OFFERS = range(4)
#: With categorical features, four more hold what was believed of the answer's levels before it:
#: their effects on two channels, the variance that widens the curve, and a divisor of its weight.
OWN_SHIFT, OWN_INTEREST, OWN_VARIANCE, INFLATION = range(4, 8)
MAX_LOAD = 0.7  # of the levels' hash table
#: The detectors: four for all customers, then two for each monitored feature.
DETECTORS = 4 + 2 * sizes.MONITORED


class ThompsonState(NamedTuple):
    """The state of `ThompsonPricer`. `new_state` describes the fields of each part."""

    dim: int
    stream: Array
    head: Array
    tuning: Array
    rows: Array  # a ring of answers, by block, column and place in the block
    features: Array  # one more than `dim`: the last is time
    terms: Array
    covariance: Array  # of the curve's parameters, then the terms' weights
    curve: Array
    demand_table: Array
    monitor: Array
    categories: Array  # by categorical feature
    levels: Array  # of them all; see `_levels`
    level_index: Array  # a hash table of their slots, plus 1
    # Scratch, which nothing outlives a step in.
    work: Array
    screens: Array  # by feature
    columns: Array  # by term: its derivatives in one block of answers
    by_row: Array  # the same, transposed
    cross: Array  # by segment and end: the sums of those, times the derivative in g at that end
    by_knot: Array  # the information that each knot shares with the knots and terms; its score
    information: Array  # of the likelihood, in the upper triangle
    precision: Array  # of the posterior, and then its Cholesky factor
    vectors: Array  # by parameter; the rows are named below


SCORE, GRADIENT, STEP, DRAW, MODE, COLUMN, CONTEXT, VALUES, PRODUCT = range(9)


def _reals(*shape: int) -> tuple[type, tuple[int, ...]]:
    return float, shape


def _one(**fields: Any) -> Array:
    """Make one record that starts on a cache line."""
    return aligned((1,), records(1, **fields).dtype)


def row_width(dim: int, categories: int) -> int:
    """Return how many numbers an answer takes."""
    return dim + 1 + (INFLATION if categories else OFFERS)


def new_rows(width: int, count: int) -> Array:
    """Make room for so many answers."""
    return aligned((-(-count // BLOCK), width, BLOCK))


def new_levels(count: int) -> dict[str, Any]:
    """Make room for so many levels, as the fields of a state. `reindex` then fills the table."""
    levels = records(
        count,
        id=float,
        evidence=_reals(SIZE),  # in natural form, from its answers and its children's
        recent=(np.float32, (2,)),  # fading sums of its answers' scores, and of their information
        listed=np.float32,  # the log of its latest reference price, or NaN
        category=np.int32,
        parent=np.int32,  # a slot, or -1
        last_parent=np.int32,  # scratch
    )
    buckets = 1 << int(count / MAX_LOAD + 1).bit_length()
    return {"levels": levels, "level_index": np.zeros(buckets, np.int32)}


def _new_categories(axes: Sequence[int], tuning: Tuning) -> Array:
    categories = records(
        len(axes),
        axis=int,
        levels=int,  # how many it has
        parent=int,  # the category in which it nests, or -1
        child=int,
        variances=_reals(2),  # of its levels' own effects on the valuation and on the interest
        relisted=float,  # how often one of its levels has come with a reference price again,
        list_error=float,  # and the mean square of the change in its log
        # Scratch.
        slot=int,
        known=int,
        belief=_reals(SIZE),
        squares=_reals(2),
        moved=_reals(2),
    )
    categories["axis"] = axes
    categories["parent"] = categories["child"] = -1
    categories["variances"] = tuning.level_sd**2, tuning.level_interest_sd**2
    return categories


def _new_features(count: int) -> Array:
    return records(
        count,
        centre=float,  # its median
        width=float,  # its scale; 0 if it has never varied
        average=float,
        origin=float,  # from which its logarithm is taken
        edges=_reals(GROUPS),  # the tops of its bins
        points=_reals(GROUPS),  # a value in each bin
        many_valued=int,  # whether it takes three values or more
        information=float,  # the Fisher information about its main effect,
        score=float,  # and the score at zero
        error=float,  # the posterior's standard deviation of that effect
        strength=float,  # the information in its strongest term
        relevance=float,  # the highest chance that one of its terms matters
        nonlinearity=_reals(SCREENED),  # by channel: the same for its nonlinear terms
        gap_variance=float,  # what not knowing it adds to the variance of a log valuation
        is_categorical=int,
    )


def _new_terms(count: int) -> Array:
    return records(
        count,
        channel=int,
        form=int,
        feature=int,
        partner=int,  # a feature that multiplies it, or -1
        centre=float,  # its argument is (feature - centre) / width
        width=float,
        zero=float,  # subtracted from a ramp
        partner_centre=float,
        partner_width=float,
        average=float,  # subtracted last, so that a change in its weight leaves the curve in place
        weight=float,
        prior_mean=float,
        prior_variance=float,
        boost=float,  # added to its prior log odds
        inclusion=float,  # the chance that it matters
        dof=float,  # its degrees of freedom
        typical=float,  # its value where the curve is best known
        clipping_error=float,  # the error in the level for each scale by which it is clipped
        unfitted=int,  # whether it has yet to be in a fit
        ramp_derivatives=_reals(
            2, 2
        ),  # of a ramp's centre and log width: the score, and the information
    )


def _new_work() -> Array:
    return _one(
        channels=_reals(CHANNELS, BLOCK),  # of a block of answers
        derivatives=_reals(CHANNELS, BLOCK),  # by channel: the derivatives of those answers
        weights=_reals(BLOCK),
        units=_reals(BLOCK),  # sold
        inflations=_reals(BLOCK),  # of each answer's variance, for clipped features
        inverse_spreads=_reals(BLOCK),
        decline_odds=_reals(BLOCK),  # the odds that she would not pay
        no_interest_odds=_reals(BLOCK),  # and that she has no interest
        refusal_odds=_reals(BLOCK),  # and of a refusal for either reason
        products=_reals(4, BLOCK),  # for `sums`
        sums=_reals(2 * LANES),  # over a pass
        transformed=_reals(BLOCK),  # T, and its derivatives in the log price and in the power
        price_derivatives=_reals(BLOCK),
        power_derivatives=_reals(BLOCK),
        residuals=_reals(BLOCK),
        segments=(int, BLOCK),
        shares=_reals(BLOCK),  # of the way along those
        logits=_reals(BLOCK),
        curve_slopes=_reals(BLOCK),
        interests=_reals(BLOCK),
        pearson_residuals=_reals(BLOCK),
        log_likelihoods=_reals(BLOCK),  # each answer's log likelihood
        ramp_jacobian=_reals(2, BLOCK),
        lanes=_reals(BLOCK, LANES),  # by answer: each channel's score, then its information
        multipliers=_reals(2 * (SCREENED + sizes.PARENTS), BLOCK),  # of a feature, in screening
        totals=_reals(2, SCREENED),
        standard=_reals(2, BLOCK),  # a feature's scaled values, and their squares
        groups=(int, BLOCK),
        bin_lines=_reals(SCREENED, GROUPS),  # a feature in each bin, less its mean
        bin_bases=_reals(GROUPS, LANES),  # what projects a shape on a constant, and on that line
        shape_sums=_reals(3, LANES),
        best_shapes=_reals(SCREENED, 6),  # statistic, information, score, form, centre, width
        confounded=(int, sizes.CONFOUNDED),
        level_information=float,  # in the last pass, about a constant in the level
        room=int,  # for more terms
        parents=(int, sizes.PARENTS),
        sample=_reals(sizes.SAMPLE),
        ranked=_reals(sizes.SAMPLE),
        gaps=_reals(sizes.SAMPLE),  # from the median, in order
        # The curve's information, in the parameters on one side.
        half_transformed=_reals(KNOTS, padded(KNOTS + 1)),
        sales=_reals(BINS),
        segment_information=_reals(SEGMENTS),  # the information about g in each segment
        slope_penalties=_reals(SEGMENTS),
        segment_slopes=_reals(SEGMENTS),  # the curve's slopes
        drawn_slopes=_reals(SEGMENTS),
        departures=_reals(2, SEGMENTS),  # the log slopes as their prior sees them; the derivative
        old_curve=_reals(2, KNOTS),
        mass=_reals(BINS + 1),
        positions=_reals(SEGMENTS),
        row_sums=_reals(SEGMENTS),  # of the prior precision
        prior_covariance=_reals(SEGMENTS, SEGMENTS),
        prior_precision=_reals(SEGMENTS, SEGMENTS),
        mixture=_reals(4, sizes.SCALES),  # variances, first weights, weights, and counts
        stream=(np.uint64, 4),  # for the draws, which depend on the data alone
        customer=_reals(CHANNELS),  # the channels of one context
        has_gaps=int,  # whether it may lack a value
        level_moments=_reals(SIZE),  # of what its levels add
        level_scale=float,  # the weight of the term that rescales the levels' effects
        own_shift=float,  # what they and its reference price add to a typical customer's shift
        variances=_reals(BLOCK),  # of each answer's valuation, for what is not known of her
        probe_prices=_reals(BINS + 1),  # the log price at each bin edge
        prices=_reals(POINTS),
        margins=_reals(POINTS),
        grid_chances=_reals(sizes.SHIFTS),
        grid_masses=_reals(sizes.SHARES, sizes.SHIFTS),
        bets=_reals(DETECTORS),
    )


def new_state(
    dim: int,
    stream: Array,
    bounds: tuple[float, float],
    cost: float,
    half_life: float,
    memory: int,
    tuning: Tuning,
    units: bool = False,
    categorical: Sequence[int] = (),
    reference: int | None = None,
) -> ThompsonState:
    """Make room for a pricer, which `steps.begin` then starts."""
    low, high = math.log(bounds[0]), math.log(bounds[1])
    features = _new_features(dim + 1)
    features["is_categorical"][list(categorical)] = 1
    limits = low - sizes.PRICE_MARGIN, high + sizes.PRICE_MARGIN
    if reference is not None:
        features[reference].centre = features[reference].average = (low + high) / 2
        low, high = -math.log(sizes.REFERENCE_RANGE), math.log(sizes.REFERENCE_RANGE)
    span = min(max(high - low, sizes.SPANS[0]), sizes.SPANS[1])
    span = span if reference is None else sizes.REFERENCE_SPAN
    most = dim + sizes.SPARE_TERMS
    if units:
        tuning = tuning._replace(span_logits=sizes.UNITS_SLOPE * span, **sizes.UNITS)
    if categorical:  # the Box-Cox power and the levels' effects would drift together
        level_sd = tuning.level_sd * (sizes.UNREFERENCED if reference is None else 1)
        tuning = tuning._replace(additive_odds=0.0, level_sd=level_sd)
    head = record(
        floor=bounds[0],
        cap=bounds[1],
        low=low,  # a typical customer's log prices lie between these, less any reference price
        high=high,
        lowest_logged=limits[0],  # a log price beyond these two counts as that
        highest_logged=limits[1],
        reference_axis=-1 if reference is None else reference,  # the feature that is such a price
        span=span,
        cost=cost,
        half_life=half_life,
        memory=memory,
        units=int(units),  # whether a row is a period's units, and not answers of yes or no
        dispersion=tuning.dispersion,  # see `_dispersion`
        monitoring=1,  # whether the order of the answers means anything
        rows=0,  # rows heard; one may hold many answers
        answers=0.0,
        fitted=0.0,  # answers at the last fit
        due=1.0,  # and at the next
        scaled=0,  # rows when the features were last scaled
        start=0.0,  # the time of the oldest answer in use
        refits=0,
        terms=FIRST_TERM,
        terms_in_pass=FIRST_TERM,  # of them in the last pass
        reference=0.0,  # the log price at which T is 0
        offset=0.0,  # the level's constant
        top_price=0.0,  # the highest log price that has sold, less its shift
        top_residual=0.0,
        lowest=0.0,  # the range of the residuals
        highest=0.0,
        sale_price=0.0,  # the mean log price of a sale, less its shift
        middle=0.0,  # the residual at which the curve is best known
        weight=0.0,  # of the answers in the last fit
        interest=0.0,  # their mean
        level_mean=0.0,
        level_variance=0.0,
        steepness=0.0,  # the curve's typical slope
        roughness=0.0,  # multiplies the prior variance of its departures
        dof=0.0,  # the effective number of terms in the level
        relevant=0.0,  # the number of features that matter
        optimism=0.0,  # how far to raise residuals, for the sake of learning
        median=0.0,  # the residual about which an uncertain valuation widens the curve
        inverse_variance=0.0,  # of the valuations, by the curve's slope
        has_gaps=0,  # whether any answer has lacked a value
        levels=0,  # of the categorical features
        buckets=1,  # in use in their hash table
    )
    curve = _one(
        knots=_reals(KNOTS),  # residuals, rising
        logits=_reals(KNOTS),  # g there
        log_slopes=_reals(SEGMENTS),
        offers=_reals(BINS),  # the weight of the answers in each bin
        draws=_reals(DRAWS, KNOTS),
        probes=_reals(BINS),  # the share of customers to try a price in this bin or below
    )
    terms = _new_terms(most)
    terms["channel"][:FIRST_TERM] = (POWER, INTEREST)
    terms["partner"] = -1
    terms["width"] = 1
    terms["partner_width"] = 1
    monitor = _one(
        wealth=_reals(DETECTORS),  # of each detector's bets
        since=_reals(DETECTORS),  # the time at which it last had to start again
        monitored=(int, sizes.MONITORED),  # features, or -1
        searching=int,
        changed=float,  # the time of the last change
        time_error=float,  # how far that may be out; the answers within it are not used
        level_before=float,  # the log of the typical price then
        was_reset=int,  # whether the model was reset to the prior
        search_start=float,
        search_sales=float,
        shifts=_reals(sizes.SHIFTS),
        log_posterior=_reals(sizes.SHARES, sizes.SHIFTS),
        cumulative=_reals(sizes.SHIFTS),  # the posterior of the shift
        shift=float,  # its mean
        share=float,  # and that of the factor on the interest
        changes=int,
        search_row=int,  # the rows heard before the last search
        first_run=float,  # the sales with which it opened, or minus the refusals
        like_first=float,  # the answers of that kind since
        stale=float,  # a CUSUM of the refusals since then of prices that could hardly sell
        backlog=float,  # about how many answers of one kind may be overdue; see `_backlog`
        history=_reals(sizes.CHANGES, 3),  # a ring: when it came, when it was seen, its shift
    )
    monitor[0].monitored[:] = -1
    size = padded(KNOTS + most + 1)
    return ThompsonState(
        dim=dim,
        stream=stream,
        head=head,
        tuning=record(**{name: float(value) for name, value in tuning._asdict().items()}),
        rows=new_rows(row_width(dim, len(categorical)), 1),
        features=features,
        terms=terms,
        covariance=aligned((size, size)),
        curve=curve,
        demand_table=_one(
            residuals=_reals(POINTS),
            chance_errors=_reals(SEGMENTS),  # by segment: the s.d. of the drawn curves' chances
            first_smoothed=int,  # the earlier ones change the curve too little to be worked out
            inverse_steps=_reals(POINTS),  # one over the distance to the next point
            exp_residuals=_reals(POINTS),
            chances=_reals(SMOOTHED + DRAWS, POINTS),  # the smoothed curves, then the drawn
        ),
        monitor=monitor,
        categories=_new_categories(categorical, tuning),
        **new_levels(0),
        work=_new_work(),
        screens=records(
            dim + 1,
            # By channel: the sums of z score, z information and z^2 information.
            lines=_reals(SCREENED, 3),
            pairs=_reals(sizes.PARENTS, 2),  # by parent: the product's score and information
            bins=_reals(GROUPS, LANES),  # the sum of `lanes` in each bin
            due=int,  # whether more than its main effect is screened this time
            binned=int,
            present=int,  # whether its main effect is in the model
            likelihoods=_reals(sizes.SCALES),
        ),
        columns=aligned((most, BLOCK)),
        by_row=aligned((BLOCK, padded(most + 3))),
        cross=aligned((SEGMENTS, 2, padded(most + 3))),
        by_knot=aligned((KNOTS, size)),
        information=aligned((size, size)),
        precision=aligned((size, size)),
        vectors=aligned((PRODUCT + 1, size)),
    )
