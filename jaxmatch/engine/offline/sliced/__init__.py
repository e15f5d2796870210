"""Maximum matching on large sparse graphs, bit-sliced: a word holds a bit of 32 sequences."""
