"""Measures etmpc against its speed targets. Run it with `make bench`, or `python -m benchmarks --help`."""
