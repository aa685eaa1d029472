# The settings of occfuse_localizer, each at its default. Copy what you change into a file of your
# own, and pass that as params_file.
/**/occfuse_localizer:
  ros__parameters:
    # The map: a state (.occ), or the YAML file of any mapper's Nav2 map. It is only read, and is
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

    # The scan topics. Empty means `scan` for the node, and a recording's only scan topic, unless
    # there are `cloud_topics`. [a list of topic names]
    #scan_topics: []

    # The `PointCloud2` topics. For a recording without scans, empty means its only one. [a list of
    # topic names]
    #cloud_topics: []

    # Returns nearer than this many metres, such as the robot's own body, are ignored. [from 0]
    min_range: 0.0

    # No beam reaches further than this many metres. [a finite number above 0]
    max_range: 30.0

    # Returns within this share of `max_range` below it clear free space but mark no hit. [from 0,
    # below 1]
    max_range_margin: 0.0

    # Scans whose plane is tilted by more degrees than this are skipped. Upside down is level. [0 to
    # 90]
    max_tilt: 15.0

    # A point is an obstacle from this many metres above the floor. [0.001 to 7]
    min_height: 0.05

    # A point is an obstacle up to this many metres above the floor. [0.01 to 1000]
    max_height: 2.0

    # In a cloud, ground that rises by up to this many degrees is a ramp and no obstacle. [0 to 45]
    max_slope: 10.0

    # Metres from the floor up to `base_link`, or without one to the highest frame that the sensor
    # is fixed to. 0 takes the floor from `base_footprint`, or else finds it in the clouds. [0
    # (automatic) to 100]
    base_height: 0.0

    # The frame in which the beams start, for clouds that come in a world frame such as `odom`.
    # Empty means the message's frame, or for `base_link` the one that fits best. [text]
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
    # 0, the scan's `time_increment` tells. [-2 to 2]
    sweep_time: 0.0

    # With `refine`, tell the robot's poses by the mounts and time offsets that the drive shows.
    # Without it they suit the robot's own tf and stamps, right or wrong. The map is the same. [true
    # or false]
    calibrate: true

    # Scans whose pose leaps by more metres than this and then comes back are dropped as absurd.
    # [above 0, or inf]
    max_jump: 50.0

    # A moving link is not interpolated across a gap of more seconds than this, if that is over five
    # times its usual period. [above 0, or inf]
    max_pose_gap: 1.5

    # A cell is occupied in the three-valued map from this probability up. [0 to 1]
    occupied_thresh: 0.65

    # A cell is free in the three-valued map from this probability down. [0 to 1]
    free_thresh: 0.25

    # The most cells that the map's bounding box may have. A scan that needs more is refused. [a
    # whole number from 1]
    max_cells: 1000000000

    # Megabytes of evidence at which the map takes no more scans. [a whole number from 1]
    max_memory: 4096

    # Take the time from `/clock`. [true or false]
    #use_sim_time: false

    # What to ask of the scans' publishers. `best_effort` connects to all of them; `reliable` has
    # DDS resend what is lost, but only connects to reliable ones. Clouds are taken reliably
    # whenever their publishers allow. [one of best_effort, reliable]
    scan_reliability: "best_effort"

    # The most scans that may wait for their tf, and the most that may wait to be fused. [1 to
    # 1000000]
    scan_queue: 5000

    # Seconds for which a scan waits for its tf. [0 to 3600]
    transform_timeout: 5.0

    # Seconds of tf that are kept at least. [1 to 86400]
    tf_buffer_duration: 30.0

    # The `Odometry` topic that gives the robot's poses if tf has none. `auto` takes `odom`, or else
    # the only one in the node's namespace. Empty takes none. [text]
    odom_topic: "auto"

    # With `refine`, publish `map_frame` to the odometry's frame. [true or false]
    publish_tf: true

    # Seconds by which that transform is dated ahead. [0 to 60]
    transform_tolerance: 1.0

    # The frame whose poses `follow` gets and `trajectory` shows. Empty means `base_link`,
    # `base_footprint`, or else the frame that the lidar is mounted on. [text]
    pose_frame: ""
