# A five-spot waterflood on OPM Flow. The deck is an ordinary one, which includes PERMX.INC.
# The truth is one draw from the prior below, and history.csv is its production with noise added.
name: flow
seed: 1
members: 20

grid:
  shape: [13, 13, 2]
  cell: [40, 40, 5]  # metres

parameters:
  PERMX:
    transform: log  # mean and variance are those of ln(PERMX in md)
    bounds: [5, 5000]
    prior: {model: spherical, mean: 5.3, variance: 0.8, range: [400, 400, 20]}

observations:
  file: history.csv
  until: 1080  # later data are kept back to validate the match
  error:
    "WBHP:*": {absolute: 2}
    "WOPR:*": {relative: 0.08, floor: 2}
    "WWPR:*": {relative: 0.08, floor: 3}

simulator:
  kind: flow
  deck: FLOW.DATA

method:
  kind: enkf
  state: confirming
  updates: [120, 360, 720, 1080]
  localization: {kind: distance, radius: 700}

forecast:
  until: 1800

truth:
  PERMX: truth/PERMX.INC
