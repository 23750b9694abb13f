from spotter.text.units import other_kinds, other_names, plain_words, same_crew, same_unit, unit_key

__all__ = ["other_kinds", "other_names", "plain_words", "same_crew", "same_unit", "unit_key"]
