"""Checks on a log and on its fit: leaks, the price's effect, and held-out offers."""
