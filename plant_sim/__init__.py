"""The plant side of the loop: the client that hardware uses too, and the simulator."""
