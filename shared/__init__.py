"""What the roles agree on: model, scenario, plan, norms, wire messages, sockets and logs."""
