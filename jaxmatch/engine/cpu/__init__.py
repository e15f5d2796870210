"""What only a CPU runs: one sequence after another, each in a single compiled loop."""
