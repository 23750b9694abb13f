"""Tests spotter against faults, and against time: `spotter drill` and `spotter soak`."""
