"""`spotter tune`: a sensitivity for each codeword, within a budget of false alerts."""
