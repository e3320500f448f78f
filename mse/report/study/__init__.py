"""The report of a study. `SECTIONS` in `page.py` lists all its sections, in order.

To add a section:

1. Write a function that takes the `StudyResults` and returns a `Section`, in the module of its
   subject. `performance_section` in `performance_table.py` is a short example. Each figure or table
   is an `Exhibit`: `each_case` in `cases.py` makes one for every case of a study, and `panels` in
   `mse/plotting/style.py` lays out a figure.
2. Add the function to `SECTIONS`, with the kind of study that it is for.

A section is left out if the function returns None, or if it has no figure and no table. For a
section of text alone, set its `text_is_enough`.

A figure that belongs to one rule or estimator is no section: return it from that component's
`study_exhibits`.
"""
