"""Take the settings that a message offers as a user would: from its printed text."""

import re
import shlex

from mse.scenario.merging import nested
from mse.utils.parsing import parse_assignments

_WORD = r"""(?:[^\s'"]|'[^']*'|"[^"]*")+"""
_FLAGS = re.compile(rf"--set {_WORD}(?: --set {_WORD})*")


def offered(text):
    """Return each offer in a text as the words to add to the command."""
    # A sentence may end straight after a flag.
    return [shlex.split(each.rstrip(".,;")) for each in _FLAGS.findall(str(text))]


def offered_settings(text):
    """Return each offer in a text as a table of settings."""
    return [nested(parse_assignments(words[1::2])) for words in offered(text)]


def answered(cli, *command):
    """Run a command that must stop with a question, then once with each setting that it offers.

    Returns each outcome by its offer, such as "decimal=comma". Every one must succeed.
    """
    asked = cli(*command)
    assert asked.code == 2 and offered(asked.err), asked
    outcomes = {" ".join(words[1::2]): cli(*command, *words) for words in offered(asked.err)}
    for offer, outcome in outcomes.items():
        assert outcome.code == 0, f"{offer}: {outcome.err}"
    return outcomes
