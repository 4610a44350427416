"""A plant's model: how users state it, and its traced form."""
