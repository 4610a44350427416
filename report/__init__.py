"""From logs to summary, tables and plots."""
