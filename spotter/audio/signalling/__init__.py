"""What radios send beside speech (MDC-1200 bursts and hi-lo tones), and who is speaking."""
