"""The built-in examples: a folder each, with `model.py` and `scenario.toml`."""
