"""Keeps `spotter listen` running as a Windows service, as systemd does on Linux."""
