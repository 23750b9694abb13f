"""From what was heard to a decision. No I/O."""
