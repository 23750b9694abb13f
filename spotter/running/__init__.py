"""The only wiring: the steps that all audio takes, for files and for live listening."""
