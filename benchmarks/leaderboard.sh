#!/usr/bin/env bash
# Trains every learned row of docs/results.md, under runs/leaderboard. Finished runs are skipped.
set -euo pipefail
out=runs/leaderboard

der-train sweep --out $out/default --algos ppo,ppo-mlp,apg --seeds 0-4
der-train sweep --out $out/default --algos sac,td3 --seeds 0-2
der-train sweep --out $out/varied --env DERFleetVaried-v0 --seeds 0-4
der-train sweep --out $out/unserved --env DERFleetUnserved-v1 --algos ppo,apg --seeds 0-4
der-train sweep --out $out/departures --env DERFleetDepartures-v0 --algos ppo,apg --seeds 0-4
der-train sweep --out $out/recharge --env DERFleetRecharge-v0 --algos ppo,apg --seeds 0-4
der-train sweep --out $out/cross-charge --env DERFleetCrossCharge-v0 --algos ppo,apg --seeds 0-4
python "$(dirname "$0")/cross_charge.py" $out/cross-charge $out

# The rows of the agents that aren't trained here. The arguments are the env's id and the episodes.
score_untrained() {
    der-bench run --agents mpc,pretrained --env "$1" --episodes "$2"
}
score_untrained DERFleet-v0 2000
score_untrained DERFleetVaried-v0 2000
score_untrained DERFleetUnserved-v1 2000
score_untrained DERFleetHighVariance-v0 200
score_untrained DERFleetLowVariance-v0 200
score_untrained DERFleetDepartures-v0 500
score_untrained DERFleetRecharge-v0 500

der-bench suite --agents pretrained,$out/default/ppo-set-seed0,$out/default/ppo-mlp-seed0,mpc,lpf,random
python "$(dirname "$0")/figures.py" $out $out
