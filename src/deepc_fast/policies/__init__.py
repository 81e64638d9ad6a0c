"""The policies. Import them from `deepc_fast`."""
