"""A stratified survey's samples and strata."""
