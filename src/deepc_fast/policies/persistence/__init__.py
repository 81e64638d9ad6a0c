"""Saving a policy, and opening it again."""
