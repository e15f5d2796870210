"""One module per command, each with a `command` function. None imports JAX at the top."""
