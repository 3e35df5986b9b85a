"""Agents for the der-fleet envs, their scores against the ceiling, and trials of learners."""

from typing import TYPE_CHECKING

from baselines.agents.names import make_agent
from baselines.agents.torch_module import from_torch
from baselines.experiments.comparing import compare
from baselines.experiments.trial import Trial
from baselines.scoring.episode_frame import play_episode
from baselines.scoring.evaluation import evaluate
from baselines.scoring.suite import run_suite
from baselines.scoring.witness import worst_case

if TYPE_CHECKING:
    from baselines.policy import SetPolicy as SetPolicy

# SetPolicy is left out, because it needs torch.
__all__ = [
    "Trial",
    "compare",
    "evaluate",
    "from_torch",
    "make_agent",
    "play_episode",
    "run_suite",
    "worst_case",
]


if not TYPE_CHECKING:  # or a type checker would accept any name, even a misspelt one

    def __getattr__(name: str) -> object:
        if name != "SetPolicy":
            raise AttributeError(f"module 'baselines' has no attribute {name!r}")
        from der_env.model.extras import require_training

        require_training("SetPolicy")
        from baselines.policy import SetPolicy

        return SetPolicy
