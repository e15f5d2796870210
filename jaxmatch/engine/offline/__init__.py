"""The offline optimum and its statistics."""
