# Steam-assisted gravity drainage with two horizontal well pairs: an analogue of Chitralekha's
# second case. The truth is drawn with a variance of 1 and a range of 1500 ft, so the prior below is
# wrong on purpose. history.csv is the truth's production and temperatures, with noise added.
name: sagd
seed: 1
members: 30
start: 2003-01-01

grid:
  shape: [50, 10, 5]
  cell: [100, 100, 30]  # feet

parameters:
  PERMX:
    transform: log  # mean and variance are those of ln(PERMX in md)
    bounds: [10, 20000]
    prior: {model: spherical, mean: 6.5, variance: 2, range: [1000, 500, 90]}
    hard_data: {file: cores.csv}
    shrink:
      - {k: 1, factor: 0.1}
      - {k: 5, factor: 0.1}

observations:
  file: history.csv
  keys: [FOPR, FCSOR]  # null takes in the temperature observation wells too
  until: 2007-01-01  # later data are kept back to validate the match
  error:
    FOPR: {relative: 0.05, floor: 20}
    FCSOR: {relative: 0.02, floor: 0.02}
    "BTEMP:*": {absolute: 40}  # a gauge stands for a cell 100 ft wide

simulator:
  kind: sagd
  units: field
  porosity: 0.3
  initial: {pressure: 1450, temperature: 100, oil_saturation: 0.8}
  steam: {temperature: 650, quality: 0.9}
  rock: {compressibility: 7.0e-5, heat_capacity: 35, conductivity: 24}
  oil:
    density: 61
    viscosity: [[100, 10000], [400, 8]]  # °F and cP
    compressibility: 5.0e-6
    expansion: 4.0e-4
    specific_heat: 0.5
  relperm:
    water: {exponent: 2, residual: 0.2, endpoint: 0.1}
    oil: {exponent: 2, residual: 0.2}
    steam: {exponent: 2, endpoint: 0.2}
  wells:
    INJ-1: {i: [11, 40], j: 3, k: 3, radius: 0.3, inject: steam, bhp: 2200}
    INJ-2: {i: [11, 40], j: 8, k: 3, radius: 0.3, inject: steam, bhp: 2200}
    P-1: {i: [11, 40], j: 3, k: 4, radius: 0.3, rate: 6300, bhp: 1000, opens: 365}
    P-2: {i: [11, 40], j: 8, k: 4, radius: 0.3, rate: 6300, bhp: 1000, opens: 365}

method:
  kind: enkf
  state: confirming
  updates: [2004-07-01, 2005-01-01, 2005-07-01, 2006-01-01, 2006-07-01, 2007-01-01]
  parameter_noise: 1.0e-4
  localization:  # one box per observation well; field-wide series reach every cell
    kind: regions
    regions:
      - {i: [1, 20], j: [1, 5], wells: [INJ-1, P-1]}
      - {i: [21, 30], j: [1, 5], wells: [INJ-1, P-1]}
      - {i: [31, 50], j: [1, 5], wells: [INJ-1, P-1]}
      - {i: [1, 20], j: [6, 10], wells: [INJ-2, P-2]}
      - {i: [21, 30], j: [6, 10], wells: [INJ-2, P-2]}
      - {i: [31, 50], j: [6, 10], wells: [INJ-2, P-2]}

forecast:
  until: 2013-01-01

snapshots:
  days: [2005-07-01, 2008-07-01, 2011-01-01]
  arrays: [SOIL, TEMP]
  sections: {j: 3, i: 25}  # along one well pair, and across both
  layers: [1, 3]

truth:
  PERMX: truth/PERMX.INC
