"""The simulated plant: the true dynamics, disturbance and noise."""
