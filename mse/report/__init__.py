"""The page and the printed summary of each kind of result.

The package `study` has a study's report, and its docstring says how to add a section. The other
pages are `advice`, `assessment`, `fit`, `imported`, `survey` and `tuning`. Each has a
`write_report`, and all but `imported` list their parts in `sections`.
"""
