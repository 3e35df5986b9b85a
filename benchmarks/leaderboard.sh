#!/usr/bin/env bash
# Makes the figures of docs/suite.md, and others that are not reference results, under runs/leaderboard.
# Run benchmarks/reference.py first, since some of its runs are used here. Finished runs are skipped.
set -euo pipefail
out=runs/leaderboard
benchmarks=$(dirname "$0")

# Our learners with their own default budgets.
der-train sweep --out $out/default --algos ppo,ppo-mlp --seeds 0-4
der-train sweep --out $out/varied --env DERFleetVaried-v0 --seeds 0-4
der-train sweep --out $out/unserved --env DERFleetUnserved-v1 --algos ppo,apg --seeds 0-4

# The agents that aren't trained here. The arguments are the env's id and the episodes.
score_untrained() {
    der-bench run --agents mpc,pretrained --env "$1" --episodes "$2"
}
score_untrained DERFleetVaried-v0 2000
score_untrained DERFleetUnserved-v1 2000
score_untrained DERFleetHighVariance-v0 200
score_untrained DERFleetLowVariance-v0 200

der-bench suite --agents pretrained,$out/default/ppo-set-seed0,$out/default/ppo-mlp-seed0,mpc,lpf,random
python "$benchmarks/cross_charge.py" runs/reference/DERFleetCrossCharge-v0 $out
python "$benchmarks/figures.py" $out
