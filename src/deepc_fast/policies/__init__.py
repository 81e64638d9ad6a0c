"""The policies. Users import them from `deepc_fast`. The other layers import from `_seam` alone."""
