"""Who the customers are, and the oracle. Import `Market` from `deepc_fast`."""
