"""The sensor-side trigger and its process."""
