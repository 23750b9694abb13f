"""Proving spotter at a site and keeping it there: the trial, on-air tests, reports and backups."""
