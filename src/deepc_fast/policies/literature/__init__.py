"""The policies that other authors published after DEEP-C, a file each, imported on first use.

Each is built as a user's is: a state, two steps, and a call of `Policy`'s constructor. The steps
have the package's decorators in place of `numba.njit`, so that they are cached on disk. A state is
saved field by field, so a released field keeps its name and its meaning.

The default constants gave the least regret in a small grid on these papers' markets, on a seed that
no table in the docs uses.
"""
