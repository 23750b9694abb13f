"""A second pair of ears for covert duress codewords on fire and EMS radio."""

__version__ = "1.0.0"
