"""Where a market's contexts come from, and the order in which they arrive."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Array
from .._labels import Labels, in_order, labels_of, updated
from ..kernels.markets import _customers

ORDERS = ("given", "sorted", "blocked", "switching")
_BLOCKS = 10


class ContextBatch(NamedTuple):
    """One batch's position in a run, and its randomness."""

    stream: Array
    generator: Callable[..., np.random.Generator]  # for this batch, or with 0 for the whole run
    size: int  # of a whole batch
    served: int
    stride: int
    horizon: int

    def positions(self, count: int) -> Array:
        """Return how many customers came before each."""
        return self.served + self.stride * np.arange(count)


class Source:
    """A source of contexts."""

    name = "given"
    largest = math.inf  # no feature is larger, if that is known beforehand
    stationary = True  # whether the contexts are alike throughout a run
    labels: Labels | None = None  # of the features

    def fill(self, batch: ContextBatch, out: Array) -> Array | None:
        """Write the next contexts. A table returns the rows that it picked."""
        raise NotImplementedError


class _Shape(Source):
    largest = _customers.LARGEST_FEATURE

    def __init__(self, name: str) -> None:
        self.name = _checks.choice("contexts", name, _customers.SHAPES)

    def fill(self, batch: ContextBatch, out: Array) -> None:
        _customers.draw_contexts(_customers.SHAPES.index(self.name), batch.stream, out)


class Table(Source):
    """Rows to draw with replacement, or to go through in turn, again and again."""

    def __init__(self, rows: Array, in_turn: bool = False) -> None:
        self.rows = rows
        self.stationary = not in_turn

    def fill(self, batch: ContextBatch, out: Array) -> Array:
        if self.stationary:
            picks = batch.generator().integers(len(self.rows), size=batch.size)[: len(out)]
        else:
            picks = batch.positions(len(out)) % len(self.rows)
        self.rows.take(picks, 0, out, "clip")
        return picks


class _Sampler(Source):
    def __init__(self, function: Callable[[np.random.Generator, int], Any]) -> None:
        self._function = function

    def fill(self, batch: ContextBatch, out: Array) -> None:
        # It always gives a whole batch, so that the horizon changes no customer.
        drawn = self._function(batch.generator(), batch.size)
        name = "the result of contexts(rng, size)"
        rows = _checks.finite_rows(name, in_order(name, drawn, self.labels), out.shape[1])
        self.labels = updated(self.labels, drawn)
        if len(rows) != batch.size:
            raise ValueError(f"contexts(rng, {batch.size}) returned {len(rows)} rows")
        out[:] = rows[: len(out)]


class Script(Source):
    """Contexts that an adversary sets, from a run's generator, the positions and the horizon."""

    name = "scripted"
    stationary = False

    def __init__(self, function: Callable[[np.random.Generator, Array, int], Array]) -> None:
        self._function = function

    def fill(self, batch: ContextBatch, out: Array) -> None:
        out[:] = self._function(batch.generator(0), batch.positions(len(out)), batch.horizon)


def as_source(contexts: Any, dim: int, theta: Any = None) -> tuple[Source, Any]:
    """Return the source that an argument describes, and the argument as it is to be kept.

    Where `theta` has labels, the contexts follow its order.
    """
    if isinstance(contexts, Source):
        return contexts, contexts
    labels = labels_of(theta)
    source: Source
    if isinstance(contexts, str) or callable(contexts):
        source = _Shape(contexts) if isinstance(contexts, str) else _Sampler(contexts)
    else:
        labels = updated(labels, contexts)
        given = in_order("contexts", contexts, labels)
        contexts = _checks.finite_rows("contexts", given, dim).copy()
        if not len(contexts):
            raise ValueError("contexts must have at least one row")
        source = Table(contexts)
    source.labels = labels
    return source, contexts


class Order(NamedTuple):
    """A rearrangement of all the customers of a run."""

    rule: str | Callable[[Array], Any]
    key: Callable[[Array], Any] | None
    block: int | None

    def arrange(
        self, contexts: Array, usual_key: Callable[[Array], Array], rng: np.random.Generator
    ) -> Array:
        """Return the rows of `contexts` in their order of arrival."""
        count = len(contexts)
        if callable(self.rule):
            found = _checks.column("the result of order(X)", self.rule(contexts.copy()), count)
            if not np.array_equal(np.sort(found), np.arange(count)):
                raise ValueError("the result of order(X) must hold each row's number once")
            return found.astype(np.intp)
        keys = self.key(contexts.copy()) if self.key else usual_key(contexts)
        keys = _checks.valuations("the result of key(X)", keys, count)
        rising = np.argsort(keys, kind="stable")
        if self.rule == "sorted":
            return rising
        ranks = np.argsort(rising)
        block = self.block or -(-count // _BLOCKS)
        if self.rule == "blocked":
            positions = rng.permutation(count // block + 1)[ranks // block]
        else:
            upper = ranks >= count // 2
            among = np.where(upper, np.cumsum(upper), np.cumsum(~upper)) - 1
            positions = 2 * (among // block) + upper
        return np.argsort(positions, kind="stable")
