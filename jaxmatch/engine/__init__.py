"""The JAX code: sampling arrivals, solving them offline and playing them online."""
