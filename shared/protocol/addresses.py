"""The roles' usual addresses."""

CONTROLLER_ADDRESS = "tcp://127.0.0.1:5570"
MONITOR_ADDRESS = "tcp://127.0.0.1:5571"
