"""A scenario: its keys, its file, and how it fits its model."""
