"""`etmpc check`: what to change before a run."""
