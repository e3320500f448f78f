"""A real survey, from its samples to a model that can be surveyed again.

`design` estimates from one year's samples. `tallies` keeps one species' fish in each cell, which
`summarise` reduces to the `SurveySummary` of `summary`, with the bootstrap of `uncertainty`.
`table` and `shipped` give a summary without samples. `model` fits a summary, and `counts` draws
the fish in a simulated survey's cells.
"""
