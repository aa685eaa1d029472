# What slam.launch.py changes: the defaults of `occfuse slam`.
/**:
  ros__parameters:
    refine: true
    calibrate: true
    deskew: true
    preset: navigation
