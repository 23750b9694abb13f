"""The Whisper model and the second ear: fetching and running them. It knows no codewords."""
