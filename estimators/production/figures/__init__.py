"""The figures of a production model. Importing them loads matplotlib."""
