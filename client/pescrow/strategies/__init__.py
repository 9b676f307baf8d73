"""How to choose what to unmask. A strategy sees a View and nothing else."""
