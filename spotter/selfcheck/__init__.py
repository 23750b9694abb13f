"""Proves a station against faults, and against time: `spotter drill` and `spotter soak`."""
