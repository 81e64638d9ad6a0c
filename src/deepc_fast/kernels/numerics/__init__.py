"""Linear algebra, elementary functions and random numbers, for every kernel."""
