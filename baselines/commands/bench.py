"""The ``der-bench`` command: its subcommands, and its entry point."""

from baselines.commands.adequacy import adequacy
from baselines.commands.compare import compare
from baselines.commands.convert import convert
from baselines.commands.fleet import fleet
from baselines.commands.outage import outage
from baselines.commands.paper import paper
from baselines.commands.run import run
from baselines.commands.shell import make_app, run_command
from baselines.commands.suite import suite

app = make_app("Score agents against the ceiling, and find what a fleet can do.")
# A subcommand has its function's name, and that function's docstring is its help.
for command in (run, compare, suite, paper, fleet, outage, adequacy, convert):
    app.command()(command)


def main() -> None:
    run_command(app)
