"""What every policy shares: checking input, owning the state, and calling its kernels."""

import copy
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _archive, _checks, _files
from .._version import __version__
from ..kernels import _loops
from ..kernels._geometry import BallReach, BoxReach
from ..kernels._jit import Array, aligned
from ._saved import FORMAT, VERSION, Saved

_FLOAT64 = np.dtype(np.float64)
_BOOLS = frozenset({bool, np.bool_})
_NDARRAY = np.ndarray
_BURST_NANOSECONDS = 50_000_000  # how long a kernel may keep Python from seeing Ctrl-C
#: Attributes that belong to one object in one process.
_UNSHARED = frozenset({"_state", "_lock", "_price_one", "_update_one"})
MAX_DIM = 10_000_000


def _blank_like(state: Any) -> Any:
    """Make room for a state, which is a tree of named tuples with arrays and numbers for leaves."""
    if isinstance(state, tuple):
        return type(state)(*map(_blank_like, state))
    if not isinstance(state, np.ndarray):
        return state
    return (aligned if state.size > 64 else np.zeros)(state.shape, state.dtype)


def arrays_of(state: Any) -> list[Array]:
    """List the arrays of a state."""
    if isinstance(state, tuple):
        return [array for part in state for array in arrays_of(part)]
    return [state] if isinstance(state, np.ndarray) else []


class Policy:
    """A seller who posts prices and learns from who bought.

    Each method holds the policy's lock, so threads may share one policy.
    """

    #: The attributes that `_rebuild` sets. A pickle keeps any others, such as a subclass's.
    _ours = _UNSHARED | {"_settings", "_reach", "_limit", "_z", "_shape"}

    def __init__(self, state: Any, settings: dict[str, Any], reach: BoxReach | BallReach) -> None:
        self._state = state
        self._settings = settings
        self._reach = reach
        self._limit = reach.limit()
        self._lock = threading.RLock()
        self._price_one: Callable[..., float] | None = None
        self._update_one: Callable[..., bool] | None = None

    @property
    def state(self) -> Any:
        """The live state, for `kernels.price` and `kernels.update`. Its fields are private."""
        return self._state

    @property
    def dim(self) -> int:
        """The number of features in a context."""
        return int(self._state.dim)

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
        """Return the price to post for context `x`. Only the random stream advances."""
        post = self._price_one
        if post is None:
            post = self._price_one = _loops.compiled(_loops.price_one, self._state)
        with self._lock:
            if type(x) is _NDARRAY and x.dtype is _FLOAT64 and x.ndim == 1:
                price = post(self._state, x, self._limit)
                if price >= 0:
                    return price
            return post(self._state, self._context(x), math.inf)

    def update(self, x: ArrayLike, price: float, sold: bool) -> None:
        """Learn that a customer with context `x` did or did not buy at `price`.

        It needs no earlier call of `price`: answers may be late, reordered or from a log.
        """
        learn = self._update_one
        if learn is None:
            learn = self._update_one = _loops.compiled(_loops.update_one, self._state)
        with self._lock:
            if not (
                type(x) is _NDARRAY
                and x.dtype is _FLOAT64
                and x.ndim == 1
                and isinstance(price, float)
                and type(sold) in _BOOLS
                and learn(self._state, x, self._limit, price, sold)
            ):
                offer, answer = _checks.real("price", price, 0), _checks.answer("sold", sold)
                learn(self._state, self._context(x), math.inf, offer, answer)

    def price_batch(self, X: ArrayLike) -> Array:
        """Return a price for each row of `X`, as calls of `price` in order would."""
        contexts = self._contexts("X", X)
        prices = np.empty(len(contexts))
        self._run(_loops.price_rows, contexts, prices)
        return prices

    def update_batch(self, X: ArrayLike, prices: ArrayLike, sold: ArrayLike) -> None:
        """Learn from each row, as calls of `update` in order would. One bad row refuses all."""
        contexts = self._contexts("X", X)
        offers = _checks.amounts("prices", prices, len(contexts))
        answers = _checks.answers("sold", sold, len(contexts))
        self._run(_loops.update_rows, contexts, offers, answers)

    def best_price(self, x: ArrayLike) -> float:
        """Return the price that looks best for `x`, with no exploration and no side effect."""
        context = self._context(x)
        with self._lock:
            return self._best_price(context)

    def save(self, path: _files.PathLike) -> None:
        """Write the policy to a file, atomically, for `deepc_fast.load`."""
        self._save(path, {})

    def _save(self, path: _files.PathLike, extras: dict[str, Any]) -> None:
        header = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": __version__,
            "policy": self._own_class().__name__,
            "settings": self._settings,
        }
        _archive.write(_files.as_path("path", path), header | extras, self._snapshot())

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds what a file does, so it too outlives changes to the kernels.
        added = {name: value for name, value in vars(self).items() if name not in self._ours}
        arrays = self._snapshot()
        return {"version": VERSION, "settings": self._settings, "arrays": arrays, "added": added}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if saved["version"] > VERSION:
            raise ValueError(f"this policy has format {saved['version']}; upgrade deepc-fast")
        self._rebuild(saved["settings"], saved["arrays"])
        vars(self).update(saved["added"])

    def _own_class(self) -> Any:
        """Return the class of this package that the policy is, or derives from."""
        return next(k for k in type(self).__mro__ if k.__module__.startswith("deepc_fast."))

    def _snapshot(self) -> dict[str, Array]:
        with self._lock:
            arrays = {"stream": self._state.stream} | self._export()
            return {name: _archive.portable(array).copy() for name, array in arrays.items()}

    def _rebuild(self, settings: dict[str, Any], arrays: dict[str, Array]) -> None:
        self._own_class().__init__(self, **settings)
        saved = Saved(arrays)
        self._state.stream[:] = saved.stream()
        self._restore(saved)
        saved.finish()

    def _export(self) -> dict[str, Any]:
        """Return what has been learnt, in terms that do not depend on the kernels' layout."""
        return {}

    def _restore(self, saved: Saved) -> None:
        """Put what `_export` returned into a new policy."""

    def __repr__(self) -> str:
        settings = ", ".join(
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in self._shown_settings().items()
        )
        return f"<{type(self).__name__}({settings}){self._progress()}>"

    def _shown_settings(self) -> dict[str, Any]:
        """Return the settings that differ from the constructor's defaults, and gamma."""
        defaults = self._own_class().__init__.__kwdefaults__ or {}
        return {
            name: value
            for name, value in self._settings.items()
            if name == "gamma" or name not in defaults or defaults[name] != value
        }

    def _progress(self) -> str:
        return ""

    def _best_price(self, x: Array) -> float:
        raise NotImplementedError

    def _step_cost(self) -> int:
        """Return a generous guess at the nanoseconds that a step takes now."""
        return 100 + 5 * self.dim

    def _in_use(self, array: Array) -> Array:
        """Return the start of one of the state's arrays: as much as a copy needs."""
        return array

    def _copier(self, twin: "Policy") -> Callable[[], None]:
        """Return a function that puts a clone back to this policy's state, in a microsecond."""
        pairs = []
        for source, target in zip(arrays_of(self._state), arrays_of(twin._state), strict=True):
            used = self._in_use(source).reshape(-1).view(np.uint8)
            pairs.append((used.data, target.reshape(-1).view(np.uint8)[: len(used)].data))

        def copy_state() -> None:
            for source, target in pairs:
                target[:] = source

        return copy_state

    def _clone(self) -> Self:
        """Return a policy with its own copy of the state."""
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), _state=_blank_like(self._state), _lock=threading.RLock())
        with self._lock:
            self._copier(twin)()
        return twin

    def __copy__(self) -> Self:
        return self._clone()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self._clone()
        for name in vars(self).keys() - _UNSHARED:
            twin.__dict__[name] = copy.deepcopy(self.__dict__[name], memo)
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

    def _burst(self) -> int:
        """Return how many steps to run before Python gets a chance to see Ctrl-C."""
        return 1 + _BURST_NANOSECONDS // self._step_cost()

    def _bursts(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        while start < stop:
            end = min(start + self._burst(), stop)
            yield start, end
            start = end

    def _run(self, loop: Callable[..., None], contexts: Array, *arguments: Any) -> None:
        run = _loops.compiled(loop, self._state)
        with self._lock:
            for start, stop in self._bursts(0, len(contexts)):
                run(self._state, contexts, *arguments, start, stop)


def _too_large(where: str) -> ValueError:
    return ValueError(f"{where} is so large that a price could overflow; scale the features down")
