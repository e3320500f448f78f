"""What the words of a heading, a label or a file's name say."""
