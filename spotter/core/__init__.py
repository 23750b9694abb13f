"""What every stage shares: messages, events, errors, the clock, text files and SQLite."""
