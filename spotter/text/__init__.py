"""Words and numbers as they are compared: by spelling and by sound. It knows no codewords."""
