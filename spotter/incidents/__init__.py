"""The life of an alert: joining repeats, procedures, timers and the store."""
