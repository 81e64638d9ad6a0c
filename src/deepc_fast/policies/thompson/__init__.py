"""The facade of `ThompsonPricer`: its class, its views, its batch fit and its saved form."""
