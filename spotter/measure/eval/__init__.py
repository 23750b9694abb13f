"""`spotter eval`: misses, false alerts and units on labelled recordings."""
