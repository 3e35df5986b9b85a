#!/usr/bin/env bash
# Trains every learned row of docs/results.md, under runs/leaderboard. Finished runs are skipped.
set -euo pipefail
out=runs/leaderboard
der-train sweep --out $out/default --algos ppo,ppo-mlp --seeds 0-4
der-train sweep --out $out/default --algos sac,td3 --seeds 0-2
der-train sweep --out $out/unserved --env DERFleetUnserved-v0 --seeds 0-4
der-train sweep --out $out/departures --env DERFleetDepartures-v0 --seeds 0-4
der-train sweep --out $out/recharge --env DERFleetRecharge-v0 --seeds 0-4
