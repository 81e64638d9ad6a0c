"""Drawing customers, finding the oracle's prices, and adding up a simulation's totals."""
