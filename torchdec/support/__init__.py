"""What knows nothing of optimisation."""
