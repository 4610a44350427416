"""The Python face of the C solver."""
