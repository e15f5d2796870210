"""Questions asked of an instance: simulations, replays, diagnoses, sweeps and searches."""
