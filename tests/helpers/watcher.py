"""A rule that shows a test the data that a strategy is given."""

import attrs

import mse

SEEN = []


@attrs.frozen
class Watcher:
    """Keep the data, and leave effort as it is."""

    def advise(self, data, status):
        SEEN.append(data)
        return mse.Advice(effort=1.0)


@mse.hookimpl
def mse_control_rules():
    return {"watcher": Watcher}
