"""The commands that measure, one folder each, and the labels and figures that they share."""
