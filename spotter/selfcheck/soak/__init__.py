"""Shows that time and size do not wear the station down."""
