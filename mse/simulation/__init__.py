"""The closed loop, for one replicate. Start with `loop`, which lists the order of a year.

`true_system` is what no strategy can change, and `histories` how it was fished before management.
`manager` turns `Data` into each fleet's advice, on the years of `advice_calendar`. `fleets` turns
that into effort and quotas, `state` fishes the stock with them and lets monitoring observe it, and
`data_collector` turns the observations into the next `Data`.
"""
