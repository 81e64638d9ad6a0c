"""What every policy shares: checking input, owning the state, and calling its kernels."""

import copy
import inspect
import json
import math
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _archive, _checks, _copying, _files
from .._arrays import Array
from .._compiler import bound, is_ours
from .._compiler.entries import Job
from .._version import __version__
from ..kernels import _loops
from ..kernels._steps import Steps, bind, is_package_state
from ..kernels.deepc._geometry import BallReach, BoxReach
from . import _state
from .persistence._saved import FORMAT, VERSION, Saved

_FLOAT64 = np.dtype(np.float64)
_BOOLS = frozenset({bool, np.bool_})
_NDARRAY = np.ndarray
_BURST_NANOSECONDS = 50_000_000  # how long a kernel may keep Python from seeing Ctrl-C
#: Attributes that belong to one object in one process.
_UNSHARED = frozenset({"_held", "_entries", "_lock", "_price_one", "_update_one", "_step_time"})
#: The `price` and `update` methods that do no more than call a policy's steps.
_PLAIN_METHODS: set[Any] = set()
#: Letting go of the interpreter's lock and taking it again costs about a fiftieth of this.
_BRIEF_NANOSECONDS = 5_000
MAX_DIM = 10_000_000


class FeatureTooLargeError(ValueError):
    """A context is so large that a price could overflow."""


class Policy:
    """A seller who posts prices and learns from who bought: the base class of every policy.

    To write a compiled policy, derive from this class and call its constructor from your own. Each
    method holds the policy's lock, so threads may share one policy. A call that raises an error for
    bad input leaves the policy as it was.

    Args:
        state: A NamedTuple of arrays, numbers and further tuples. It has the fields `dim`, the
            number of features, and `stream`, from `kernels.new_stream(seed)`.
        steps: Two `@njit` functions. The first takes `(state, x)` and returns the price to post.
            The second takes `(state, x, price, sold)` and learns from an answer by writing to the
            state's arrays.
        params: Your constructor's arguments except `seed`, by name. `get_params` returns them, and
            `load` makes the policy from them. `horizon` and `unit_cost` are read from here.

    Raises:
        TypeError: If `state`, `steps` or `params` is not as described.
        ValueError: If two arrays of the state share memory.
    """

    #: The attributes that `_rebuild` sets. A pickle keeps any others, such as a subclass's.
    _ours = _UNSHARED | {"_settings", "_reach", "_limit", "_z", "_shape", "_noise"}
    #: The contexts that are safe. By default, only a feature that cannot be squared is too large.
    _reach: BoxReach | BallReach = BallReach(1.0, 1.0, 1e100)
    #: Arguments that a `ProblemSpec` fills from a fact of another name.
    _facts: ClassVar[dict[str, str]] = {}
    _step_time = 1_000_000  # the nanoseconds that a step was last seen to take

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if is_ours(cls):
            _PLAIN_METHODS.update((cls.price, cls.update))

    def __init__(self, state: Any, steps: tuple[Any, ...], params: Mapping[str, Any]) -> None:
        pair = isinstance(steps, tuple | list) and len(steps) == 2 and all(map(callable, steps))
        if not (pair or isinstance(steps, Steps)):
            raise TypeError("steps must be a pair of @njit functions: (price, update)")
        if not isinstance(params, Mapping):
            raise TypeError("params must be a dict of the constructor's arguments")
        self._state = bind(state if is_ours(steps[0]) else _state.checked(state), Steps(*steps))
        self._settings = {name: value for name, value in params.items() if name != "seed"}
        self._limit = self._reach.limit()
        self._lock = threading.RLock()

    @property
    def _state(self) -> Any:
        return self._held

    @_state.setter
    def _state(self, state: Any) -> None:
        """Entry points are bound to a state, and so go when it does."""
        self._held = state
        self._entries: dict[Callable[..., Any], Callable[..., Any]] = {}
        self._price_one: Callable[..., float] | None = None
        self._update_one: Callable[..., bool] | None = None

    def _entry(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a kernel that is bound to the state. The caller holds the lock."""
        if function not in self._entries:
            self._entries[function] = bound(function, self._held)
        return self._entries[function]

    def _single(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a kernel for one step, bound to the state."""
        return bound(function, self._held, self._is_brief())

    def _is_brief(self) -> bool:
        return self._step_cost() < _BRIEF_NANOSECONDS

    def _kernels(self, everything: bool) -> list[list[Job]]:
        """List what a simulation calls, or all that may be called, in groups that share helpers."""
        jobs = [Job(_loops.replay_rows, self._state)]
        if everything:
            singles = _loops.price_one, _loops.update_one
            jobs += [
                Job(run, self._state) for run in (_loops.price_rows, _loops.update_rows, *singles)
            ]
            jobs += [Job(run, self._state, True) for run in singles if self._is_brief()]
        return [jobs]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments, from which a like policy can be made.

        Args:
            deep: Accepted for callers that follow scikit-learn's convention. It changes nothing.

        Returns:
            A new dict of the arguments by name, without `seed`.
        """
        return dict(self._settings)

    @property
    def state(self) -> Any:
        """The live state, for `kernels.price` and `kernels.update`.

        In the package's own policies, its fields are private.
        """
        self._make_room(math.inf)  # nothing can be added once kernels elsewhere hold it
        return self._state

    def _make_room(self, rows: float) -> None:
        """Let the state take so many more answers, if it grows with them. It may be replaced."""

    @property
    def dim(self) -> int:
        """The number of features in a context."""
        return int(self._held.dim)

    @property
    def horizon(self) -> int | None:
        """The number of customers that the policy was set up for, if it needs one."""
        return self._settings.get("horizon")

    @property
    def unit_cost(self) -> float:
        """What a sale costs the seller. Results are profits where this is not zero."""
        return float(self._settings.get("unit_cost", 0.0))

    @property
    def theta(self) -> Array:
        """The current estimate of theta."""
        return np.zeros(self.dim)

    def price(self, x: ArrayLike) -> float:
        """Return the price to post for one customer.

        Asking for a price teaches the policy nothing. Only its random stream advances.

        Args:
            x: The customer's context: one number for each feature.

        Returns:
            A finite price, which is at least 0.

        Raises:
            ValueError: If `x` has the wrong length, or a value that is not finite or is too large.
            TypeError: If `x` holds something other than numbers.
        """
        # `with` would cost as much as the step. Acquiring within the `try` is as safe from Ctrl-C.
        try:
            self._lock.acquire()
            post = self._price_one
            if post is None:
                post = self._price_one = self._single(_loops.price_one)
            if type(x) is _NDARRAY and x.dtype is _FLOAT64 and x.ndim == 1:
                price = post(x, self._limit)
                if price >= 0.0:
                    return price
            return post(self._context(x), math.inf)
        finally:
            try:  # noqa: SIM105
                self._lock.release()
            except RuntimeError:  # interrupted while it waited
                pass

    def update(self, x: ArrayLike, price: float, sold: bool) -> None:
        """Learn whether a customer bought at a price.

        It needs no earlier call of `price`, so answers may be late, out of order or from a log.

        Args:
            x: The customer's context: one number for each feature.
            price: The price that she was offered.
            sold: Whether she bought: True or False, or 1 or 0.

        Raises:
            ValueError: If `x` is not a valid context, `price` is negative or not finite, or `sold`
                is another number.
            TypeError: If an argument has the wrong type.
        """
        try:  # as in `price`
            self._lock.acquire()
            learn = self._update_one
            if learn is None:
                learn = self._update_one = self._single(_loops.update_one)
            if not (
                type(x) is _NDARRAY
                and x.dtype is _FLOAT64
                and x.ndim == 1
                and isinstance(price, float)
                and type(sold) in _BOOLS
                and learn(x, self._limit, price, sold)
            ):
                offer, answer = _checks.real("price", price, 0), _checks.answer("sold", sold)
                learn(self._context(x), math.inf, offer, answer)
        finally:
            try:  # noqa: SIM105
                self._lock.release()
            except RuntimeError:
                pass

    def price_batch(self, X: ArrayLike) -> Array:
        """Price many customers, as calls of `price` in order would.

        Args:
            X: The contexts, with a row for each customer and a column for each feature.

        Returns:
            An array with a price for each row.

        Raises:
            ValueError: If `X` has the wrong shape, or a value that is not finite or is too large.
                The message names the row.
            TypeError: If `X` holds something other than numbers.
        """
        contexts = self._contexts("X", X)
        if self._must_call("price"):
            with self._lock:
                return np.array([self.price(x.copy()) for x in contexts], float)
        prices = np.empty(len(contexts))
        self._run(_loops.price_rows, contexts, prices)
        return prices

    def update_batch(self, X: ArrayLike, prices: ArrayLike, sold: ArrayLike) -> None:
        """Learn from many answers, as calls of `update` in order would.

        Args:
            X: The contexts, with a row for each customer and a column for each feature.
            prices: The price that each was offered.
            sold: Whether each bought.

        Raises:
            ValueError: If the lengths differ, or any row would be refused by `update`. The message
                names the row, and nothing is learnt from the others.
            TypeError: If an argument has the wrong type.
        """
        contexts = self._contexts("X", X)
        offers = _checks.amounts("prices", prices, len(contexts))
        answers = _checks.answers("sold", sold, len(contexts))
        if not self._must_call("update"):
            self._run(_loops.update_rows, contexts, offers, answers)
            return
        with self._lock:
            for x, offer, answer in zip(contexts, offers.tolist(), answers.tolist(), strict=True):
                self.update(x.copy(), offer, answer)

    def _overrides(self, name: str) -> bool:
        """Tell whether a subclass, or this object, has its own `price` or `update`."""
        method = getattr(self, name)
        plain = getattr(method, "__func__", None) in _PLAIN_METHODS
        return not (plain and method.__self__ is self)

    def _must_call(self, name: str) -> bool:
        """Tell whether a batch has to go through an override. Not if that is who is asking."""
        if not self._overrides(name):
            return False
        code, frame = getattr(getattr(self, name), "__code__", None), sys._getframe().f_back
        while frame and not (
            frame.f_code is code and any(value is self for value in frame.f_locals.values())
        ):
            frame = frame.f_back
        return frame is None

    def best_price(self, x: ArrayLike) -> float:
        """Return the price that looks best so far, with no exploration and no side effect.

        Args:
            x: The customer's context: one number for each feature.

        Returns:
            The price that the policy would post if it had nothing more to learn.

        Raises:
            ValueError: If `x` has the wrong length, or a value that is not finite or is too large.
            NotImplementedError: For a policy of your own that does not define this method.
        """
        context = self._context(x)
        with self._lock:
            return self._best_price(context)

    def save(self, path: _files.PathLike) -> None:
        """Write the policy to a file, so that `load` can go on from it with the same prices.

        Args:
            path: Where to write. An existing file is replaced in one step, so it is never left half
                written.

        Raises:
            OSError: If the file cannot be written.
            TypeError: If a policy of your own has arguments that JSON cannot hold.
        """
        self._save(path, {}, {})

    def _save(self, path: _files.PathLike, extras: dict[str, Any], more: dict[str, Array]) -> None:
        arrays, kind = self._snapshot() | more, self._own_class()
        header = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": __version__,
            "policy": kind.__name__ if is_ours(kind) else full_name(kind),
            "settings": _as_json(self._settings),
        }
        _archive.write(_files.as_path("path", path), header | extras, arrays)

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds what a file does, so it too outlives changes to the kernels.
        added = {name: value for name, value in vars(self).items() if name not in self._ours}
        arrays = self._snapshot()
        ours = is_package_state(self._state)
        settings = self._settings if ours else _copying.dumps(self._settings)
        return {"version": VERSION, "settings": settings, "arrays": arrays, "added": added}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if saved["version"] > VERSION:
            raise ValueError(f"this policy has format {saved['version']}; upgrade deepc-fast")
        settings = saved["settings"]
        settings = pickle.loads(settings) if isinstance(settings, bytes) else settings
        self._rebuild(settings, saved["arrays"], saved["version"])
        vars(self).update(saved["added"])

    def _own_class(self, settings: Any = None) -> Any:
        """Return the class, this one or a parent, whose constructor takes the settings."""
        kinds = [kind for kind in type(self).__mro__ if issubclass(kind, Policy)][:-1]
        if ours := [kind for kind in kinds if is_ours(kind)]:
            return ours[0]
        settings = self._settings if settings is None else settings
        for kind in kinds:
            with suppress(TypeError):
                inspect.signature(kind).bind(**settings)
                return kind
        raise TypeError(
            f"params must hold the arguments of {type(self).__name__}'s constructor, not "
            f"{', '.join(settings) or 'nothing'}"
        )

    def _snapshot(self) -> dict[str, Array]:
        with self._lock:
            arrays = {"stream": self._state.stream} | self._export()
            return {name: _archive.portable(array, copy=True) for name, array in arrays.items()}

    def _rebuild(self, settings: dict[str, Any], arrays: dict[str, Array], version: int) -> None:
        self._own_class(settings).__init__(self, **settings)
        saved = Saved(arrays, version)
        self._state.stream[:] = saved.stream()
        self._restore(saved)
        saved.finish()

    def _export(self) -> dict[str, Any]:
        """Return what has been learnt, in terms that do not depend on the kernels' layout."""
        return {} if is_package_state(self._state) else _state.export(self._state)

    def _restore(self, saved: Saved) -> None:
        """Put what `_export` returned into a new policy."""
        if not is_package_state(self._state):
            self._state = _state.restored(self._state, saved)

    def __repr__(self) -> str:
        settings = ", ".join(
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in self._shown_settings().items()
        )
        return f"<{type(self).__name__}({settings}){self._progress()}>"

    def _shown_settings(self) -> dict[str, Any]:
        """Return the settings that differ from the constructor's defaults, and gamma."""
        kind = self._own_class() if is_package_state(self._state) else type(self)
        defaults = kind.__init__.__kwdefaults__ or {}
        return {
            name: value
            for name, value in self._settings.items()
            if name == "gamma" or name not in defaults or not np.array_equal(defaults[name], value)
        }

    def _progress(self) -> str:
        return ""

    def _best_price(self, x: Array) -> float:
        raise NotImplementedError(f"{type(self).__name__} has no best_price; define that method")

    def _step_cost(self) -> int:
        """Return a generous guess at the nanoseconds that a step takes now."""
        return 100 + 5 * self.dim if is_package_state(self._state) else self._step_time

    def _bytes(self, rows: int) -> int:
        """Return the size of the state after so many more answers."""
        return sum(array.nbytes for array in _state.arrays_of(self._state))

    def _in_use(self, array: Array) -> Array:
        """Return the start of one of the state's arrays: as much as a copy needs."""
        return array

    def _copier(self, twin: "Policy") -> Callable[[], None]:
        """Return a function that puts a clone back to this policy's state, in a microsecond."""
        pairs = []
        for source, target in zip(*map(_state.arrays_of, (self._state, twin._state)), strict=True):
            used = self._in_use(source).reshape(-1).view(np.uint8)
            pairs.append((used.data, target.reshape(-1).view(np.uint8)[: len(used)].data))

        def copy_state() -> None:
            for source, target in pairs:
                target[:] = source

        return copy_state

    def _clone(self) -> Self:
        """Return a policy with its own copy of the state."""
        twin = object.__new__(type(self))
        with self._lock:
            twin.__dict__.update(vars(self), _lock=threading.RLock())
            twin._state = _state.blank_like(self._state)
            self._copier(twin)()
        return twin

    def __copy__(self) -> Self:
        return self._clone()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self._clone()
        for name, value in vars(self).items():
            if name not in self._ours:
                vars(twin)[name] = copy.deepcopy(value, memo)
        return twin

    def _context(self, x: Any) -> Array:
        context = _checks.floats("x", x, by_row=False)
        if context.shape != (self.dim,):
            raise ValueError(f"x must have shape ({self.dim},), not {context.shape}")
        if not _loops.all_within(context, self._limit):
            _checks.finite("x", context, by_row=False)
            if not self._reach.admits(context[None])[0]:
                raise _too_large("x")
        return context if context.flags.writeable else context.copy()  # or kernels recompile

    def _contexts(self, name: str, rows: Any) -> Array:
        contexts = _checks.matrix(name, rows, self.dim)
        if not _loops.all_within(contexts, self._limit):
            _checks.finite(name, contexts)
            safe = self._reach.admits(contexts)
            if not safe.all():
                raise _too_large(f"{name}, row {np.argmin(safe)},")
        return contexts

    def _bursts(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield runs of rows, each short enough for Python to see Ctrl-C soon."""
        while start < stop:
            end = min(start + 1 + _BURST_NANOSECONDS // self._step_cost(), stop)
            began = time.perf_counter_ns()
            yield start, end
            self._step_time = 1 + 2 * (time.perf_counter_ns() - began) // (end - start)
            start = end

    def _run(self, loop: Callable[..., None], contexts: Array, *arguments: Any) -> None:
        with self._lock:
            self._make_room(len(contexts) * (loop is _loops.update_rows))
            for start, stop in self._bursts(0, len(contexts)):
                self._entry(loop)(contexts, *arguments, start, stop)


_PLAIN_METHODS.update((Policy.price, Policy.update))


def full_name(kind: type) -> str:
    """Return the name under which a user's class is saved."""
    return f"{kind.__module__}:{kind.__qualname__}"


def _as_json(settings: dict[str, Any]) -> dict[str, Any]:
    plain = {}
    for name, value in settings.items():
        try:
            text = json.dumps(value, default=lambda array: array.tolist(), allow_nan=False)
        except (AttributeError, TypeError, ValueError):
            raise TypeError(
                f"params[{name!r}] cannot be saved: it must be finite numbers, text, None or "
                "lists of those. `pickle` takes more."
            ) from None
        plain[name] = json.loads(text)
    return plain


def _too_large(where: str) -> ValueError:
    return FeatureTooLargeError(
        f"{where} is so large that a price could overflow; scale the features down"
    )
