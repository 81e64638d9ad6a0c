"""A compiled policy in one file: a log-linear price, nudged up by a sale and down by a refusal."""

import math
from typing import NamedTuple

import numba
import numpy as np

from deepc_fast import Market, Policy, kernels, simulate


class State(NamedTuple):
    dim: int
    stream: np.ndarray
    weights: np.ndarray  # one for each feature, then the log of a typical price
    heard: np.ndarray  # a number that changes has to live in an array
    rate: float
    jitter: float


@numba.njit
def post(state, x):
    log_price = state.weights[-1] + state.jitter * kernels.normal(state.stream)
    for axis in range(state.dim):
        log_price += state.weights[axis] * x[axis]
    return math.exp(log_price)


@numba.njit
def learn(state, x, price, sold):
    state.heard[0] += 1
    step = state.rate * (sold - 0.5) / math.sqrt(state.heard[0] + state.dim)
    for axis in range(state.dim):
        state.weights[axis] += step * x[axis]
    state.weights[-1] += step


class Nudge(Policy):
    """Aim to sell to half of the customers."""

    def __init__(self, dim, *, rate=1.0, jitter=0.02, seed=None):
        stream, weights = kernels.new_stream(seed), np.zeros(dim + 1)
        state = State(dim, stream, weights, np.zeros(1), float(rate), float(jitter))
        super().__init__(state, (post, learn), {"dim": dim, "rate": rate, "jitter": jitter})


if __name__ == "__main__":
    print(simulate(Nudge(2), Market.named("paper"), horizon=10_000))
