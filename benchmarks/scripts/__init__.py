"""Programs that print the tables in the docs. The Makefile runs them."""
