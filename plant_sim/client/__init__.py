"""What a plant runs, real or simulated. It imports neither CasADi nor acados."""
