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
for each in DERFleet-v0:2000 DERFleetVaried-v0:2000 DERFleetUnserved-v1:2000 DERFleet{High,Low}Variance-v0:200 \
    DERFleet{Departures,Recharge}-v0:500; do
    der-bench run --agents mpc,pretrained --env "${each%:*}" --episodes "${each#*:}"
done
der-bench suite --agents pretrained,$out/default/ppo-set-seed0,$out/default/ppo-mlp-seed0,mpc,lpf,random
python "$(dirname "$0")/figures.py" $out $out
