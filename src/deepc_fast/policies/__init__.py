"""The policies. Users import them from `deepc_fast`. The other layers import from `_seam` alone.

`season` and `offers` wrap a policy, and leave its insides alone. `_base` has `Policy`, and names
the modules that do its other jobs.
"""
