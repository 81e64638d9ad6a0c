"""Speed, memory and regret. `cases` is shared by the tables, asv and pytest-benchmark."""
