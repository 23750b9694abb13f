"""The config file and the data that it points to."""
