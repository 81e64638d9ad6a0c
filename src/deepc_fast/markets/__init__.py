"""Who the customers are, and the oracle.

Users import `Market` from `deepc_fast`. The other layers import from `_seam` alone.
"""
