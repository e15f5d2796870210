"""Upper bounds on what any online policy can earn."""
