"""Reading cells as people write them: numbers, dates and answers."""
