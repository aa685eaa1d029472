# The least that Nav2 Jazzy needs to drive the demo's robot. Nav2's defaults give the rest: the frames
# map, odom and base_link, the topics /map, /odom and /cmd_vel, and the NavFn planner.
bt_navigator:
  ros__parameters:
    navigators: [navigate_to_pose]
    navigate_to_pose: {plugin: "nav2_bt_navigator::NavigateToPoseNavigator"}
    # In milliseconds. The defaults are too short for a busy computer.
    default_server_timeout: 1000
    wait_for_service_timeout: 10000

controller_server:
  ros__parameters:
    FollowPath: {plugin: "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController"}

global_costmap:
  global_costmap:
    ros__parameters:
      robot_radius: 0.2
      track_unknown_space: true
      plugins: [static, obstacles]
      # Filters run after plugins. Inflation runs last, so that keep-out zones get a margin too.
      filters: [inflation]
      static: {plugin: "nav2_costmap_2d::StaticLayer"}
      obstacles:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        observation_sources: scan
        scan: {topic: /scan, clearing: true, max_obstacle_height: 2.0}
      inflation: {plugin: "nav2_costmap_2d::InflationLayer", cost_scaling_factor: 3.0}

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      rolling_window: true
      resolution: 0.05
      robot_radius: 0.2
      plugins: [obstacles]
      filters: [inflation]
      obstacles:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        observation_sources: scan
        scan: {topic: /scan, clearing: true, max_obstacle_height: 2.0}
      inflation: {plugin: "nav2_costmap_2d::InflationLayer", cost_scaling_factor: 3.0}
