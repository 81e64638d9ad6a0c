"""The policies that other authors published after DEEP-C, a file each, imported on first use.

Each is built as a user's is: a state, two steps, and a call of `Policy`'s constructor. The state
and the steps are in `kernels/literature`.

The default constants gave the least regret in a small grid on these papers' markets, on a seed that
no table in the docs uses.
"""
