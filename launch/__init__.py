"""The command line, the process supervisor, the virtual-time runner and sweeps."""
