"""From a table's columns to arrays of features, prices and answers."""
