"""Shows that time and size do not wear spotter down."""
