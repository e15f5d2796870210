"""Push-relabel in synchronous rounds, for bins of capacity 1."""
