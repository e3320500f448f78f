"""From a file, whatever it was saved in, to one table of cells under headings."""
