# What evaluate.launch.py changes: the settings of `occfuse eval`, and the four rules.
/**:
  ros__parameters:
    resolution: 0.1
    max_range: 8.0
    beyond_max_range: ignore
    max_range_margin: 0.01
    compare: [bayesian, bayesian_count, dempster, yager]

/**/occfuse_evaluator:
  ros__parameters:
    map_topics:
      - bayesian/map/probability
      - bayesian_count/map/probability
      - dempster/map/probability
      - yager/map/probability
