"""The ``der-bench`` command: its subcommands, and its entry point."""

from der_cli.bench.adequacy import adequacy
from der_cli.bench.compare import compare
from der_cli.bench.convert import convert
from der_cli.bench.fleet import fleet
from der_cli.bench.outage import outage
from der_cli.bench.paper import paper
from der_cli.bench.run import run
from der_cli.bench.suite import suite
from der_cli.bench.worst_case import worst_case
from der_cli.shell import make_app, run_command

app = make_app("Score agents against the ceiling, and find what a fleet can do.")
# A subcommand has its function's name, and that function's docstring is its help.
for command in (run, worst_case, compare, suite, paper, fleet, outage, adequacy, convert):
    app.command()(command)


def main() -> None:
    run_command(app)
