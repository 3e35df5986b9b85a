"""The ``der-bench`` command."""

from baselines.commands.adequacy import adequacy
from baselines.commands.convert import convert
from baselines.commands.fleet import fleet
from baselines.commands.paper import paper
from baselines.commands.run import run
from baselines.commands.shell import make_app, run_command
from baselines.commands.suite import suite

app = make_app("Score agents against the ceiling, and find what a fleet can do.")
for command in (run, suite, paper, fleet, adequacy):
    app.command()(command)
app.command("convert")(convert)


def main() -> None:
    run_command(app)
