"""Running policies on customers. Import `replay` and `simulate` from `deepc_fast`."""
