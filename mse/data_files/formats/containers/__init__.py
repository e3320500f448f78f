"""What a table is saved in: text, a workbook or one of R's files."""
