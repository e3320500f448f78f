"""The parts of a report that compare estimates with the truth."""
