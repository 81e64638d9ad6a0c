"""Speed, memory and regret: `suites` for asv, `micro` for pytest-benchmark, and `scripts`."""
