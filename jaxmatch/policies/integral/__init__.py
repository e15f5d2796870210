"""Rules for integral rates, built on matchings and whole flows."""
