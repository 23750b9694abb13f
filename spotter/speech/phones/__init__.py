"""The second ear: the sounds in a clip, with no idea of which words are likely."""
