"""Where and how compiled code runs: batches, devices, clusters and compiled programs."""
