# What `bag:=` changes.
/**:
  ros__parameters:
    use_sim_time: true
    scan_reliability: reliable
