"""Serial solvers and rollouts for a CPU: one sequence after another, in one compiled loop."""
