"""What a policy may know in advance: the statistics f and the linear programs."""
