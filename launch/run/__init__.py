"""A closed-loop run, in real or virtual time."""
