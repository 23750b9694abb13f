"""Instruments: accuracy, tuning, speed, fault drills and generated test speech."""
