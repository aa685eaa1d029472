# What compare.launch.py changes.
/**:
  ros__parameters:
    compare: [bayesian, bayesian_count, dempster, yager]
    conflict: true
