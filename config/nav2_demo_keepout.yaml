# What nav2_demo.yaml needs besides if the map has keep-out zones. The launch file gives the mask's
# server the file PREFIX_keepout.yaml.
keepout_mask_server:
  ros__parameters:
    topic_name: /keepout_mask

costmap_filter_info_server:
  ros__parameters:
    mask_topic: /keepout_mask

global_costmap:
  global_costmap:
    ros__parameters:
      filters: [keepout, inflation]
      keepout: {plugin: "nav2_costmap_2d::KeepoutFilter", filter_info_topic: /costmap_filter_info}

local_costmap:
  local_costmap:
    ros__parameters:
      filters: [keepout, inflation]
      keepout: {plugin: "nav2_costmap_2d::KeepoutFilter", filter_info_topic: /costmap_filter_info}
