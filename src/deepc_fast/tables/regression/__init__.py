"""Plain regressions, on which the features and the diagnostics rest."""
