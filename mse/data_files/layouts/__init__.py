"""What a table's columns and rows mean: lengths, yearly series or a survey."""
