# The settings of occfuse_localizer, each at its default. Copy what you change into a file of your
# own, and pass that as params_file.
/**/occfuse_localizer:
  ros__parameters:
    # The map: a .occ file, or the YAML file of any mapper's Nav2 map. It is only read, and is
    # published on `map`. Setting it while the node runs switches maps. With none, the map comes
    # from that topic. [text]
    map: ""

    # Of the maps that come from the topic, take only the first. [true or false]
    first_map_only: false

    # The robot's x, y and yaw at start-up. With none, the whole map is searched. [empty, or x, y
    # and yaw in metres and radians]
    #initial_pose: []

    # Store the robot's pose, and take it as a hint at the next start on the same map. [true or
    # false]
    remember_pose: true

    # The file for that. Empty means one for each node and map in `occfuse` under `ROS_HOME`. [text]
    pose_file: ""

    # Become active at once. With false, a lifecycle manager does that. [true or false]
    autostart: true

    # The tf frame of the map. [a frame name]
    map_frame: "map"

    # The scan topics. Unless cloud topics are given, the default is a recording's only scan topic,
    # and `scan` for a ROS node. [a list of topic names]
    #scan_topics: []

    # The `PointCloud2` topics. If it is empty and a recording has no scans, the recording's only
    # cloud topic is used. [a list of topic names]
    #cloud_topics: []

    # Returns nearer than this many metres, such as the robot's own body, are ignored. [from 0]
    min_range: 0.0

    # No beam reaches further than this many metres. [a finite number above 0]
    max_range: 30.0

    # Returns in this last fraction of `max_range` clear free space but mark no hit. [from 0, below
    # 1]
    max_range_margin: 0.0

    # Scans whose plane is tilted by more degrees than this are skipped. A lidar that is upside down
    # counts as level. [0 to 90]
    max_tilt: 15.0

    # The height above the floor, in metres, from which a point is an obstacle. [0.001 to 7]
    min_height: 0.05

    # The height above the floor, in metres, up to which a point is an obstacle. [0.01 to 1000]
    max_height: 2.0

    # In a cloud, ground that rises by up to this many degrees is a ramp, not an obstacle. [0 to 45]
    max_slope: 10.0

    # The height in metres of `base_link`, or else of the top frame that the sensor is fixed to.
    # With 0, the floor is at `base_footprint`, or is found in the clouds. [0 (automatic) to 100]
    base_height: 0.0

    # The frame in which the beams start, for clouds that come in a world frame such as `odom`. By
    # default it is the cloud's own frame. For clouds in `base_link`, it is the tf frame that fits
    # their points best. [text]
    sensor_frame: ""

    # The robot's outline as x and y of each corner, in metres from its base, as Nav2 has it.
    # Returns inside it are ignored. [empty, or x and y of three or more corners]
    #footprint: []

    # Scans from more metres than this above or below an earlier pose nearby are on another storey,
    # and are dropped. [above 0, or inf]
    max_climb: 2.0

    # Seconds added to each scan's stamp before its pose is looked up. [-1e10 to 1e10]
    stamp_offset: 0.0

    # The seconds from a scan's first beam to its last, negative if the last is measured first. With
    # 0, the scan's `time_increment` is used. [-2 to 2]
    sweep_time: 0.0

    # When scans are matched, report the robot's poses using the estimated lidar mounts and time
    # offsets. Otherwise the poses match the robot's own tf and stamps. No map depends on this.
    # [true or false]
    calibrate: true

    # A scan is dropped if its pose jumps by more metres than this and then jumps back. [above 0, or
    # inf]
    max_jump: 50.0

    # A moving link is not interpolated across a gap of more seconds than this, if that is over five
    # times its usual period. [above 0, or inf]
    max_pose_gap: 1.5

    # A cell is occupied in the trinary map at this probability or above. [0 to 1]
    occupied_thresh: 0.65

    # A cell is free in the trinary map at this probability or below. [0 to 1]
    free_thresh: 0.25

    # The most cells that the map's bounding box may have. A scan that needs more is refused. [a
    # whole number from 1]
    max_cells: 1000000000

    # The map takes no more scans once its evidence fills this many megabytes. [a whole number from
    # 1]
    max_memory: 4096

    # Take the time from `/clock`. [true or false]
    #use_sim_time: false

    # The QoS reliability for scans. `best_effort` connects to all of them; `reliable` has DDS
    # resend what is lost, but only connects to reliable ones. Clouds are taken reliably whenever
    # their publishers allow. [one of best_effort, reliable]
    scan_reliability: "best_effort"

    # The most scans that may wait for their tf, and the most that may wait to be fused. [1 to
    # 1000000]
    scan_queue: 5000

    # Seconds for which a scan waits for its tf. [0 to 3600]
    transform_timeout: 5.0

    # Seconds of tf that are kept at least. [1 to 86400]
    tf_buffer_duration: 30.0

    # The `Odometry` topic that gives the robot's poses if tf has none. `auto` takes `odom`, or else
    # the only one in the node's namespace. If it is empty, no topic is used. [text]
    odom_topic: "auto"

    # With `refine`, publish `map_frame` to the odometry's frame. [true or false]
    publish_tf: true

    # The seconds by which that transform is post-dated. [0 to 60]
    transform_tolerance: 1.0

    # The robot's frame, for `follow` and `trajectory`. Empty means `base_link`, `base_footprint`,
    # or else the frame that the lidar is mounted on. [text]
    pose_frame: ""
