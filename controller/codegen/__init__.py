"""From a model to a compiled solver: generated C, the build, and its cache."""
