"""`Season`, which wraps a pricer to sell a limited stock by a deadline."""
