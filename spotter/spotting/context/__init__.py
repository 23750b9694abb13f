"""Whether a codeword was meant as a call, going by the rest of what was said."""
