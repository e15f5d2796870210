"""Fitting by gradient: the parameters of a policy, or the rates of a hard instance."""
