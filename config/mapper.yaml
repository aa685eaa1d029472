# The settings of occfuse, each at its default. Copy what you change into a file of your
# own, and pass that as params_file.
/**/occfuse:
  ros__parameters:
    # The fusion rule. [one of bayesian, bayesian_count, dempster, yager, pcr6]
    backend: "bayesian"

    # The side of a cell, in metres. [0.001 to 100]
    resolution: 0.05

    # The tf frame of the map. [a frame name]
    map_frame: "map"

    # The scan topics. Unless cloud topics are given, the default is a recording's only scan topic,
    # and `scan` for a ROS node. [a list of topic names]
    #scan_topics: []

    # The `PointCloud2` topics. If it is empty and a recording has no scans, the recording's only
    # cloud topic is used. [a list of topic names]
    #cloud_topics: []

    # Correct the poses by scan matching and loop closure. [true or false]
    refine: false

    # The defaults of the sensor model: `paper`, or `navigation` for a robot that drives on the map.
    # Settings that you give override it. [one of paper, navigation]
    preset: "paper"

    # The log-odds of a hit, for the cell in which a beam ends. [above 0, up to 100]
    #l_occ: 2.0

    # The log-odds of a miss, for each cell that a beam crosses. [below 0, down to -100]
    #l_free: -0.5

    # The Bayesian rules clamp log-odds to plus and minus this value. [above 0, or inf]
    #l_max: 10.0

    # A higher lower clamp for the Bayesian rules, so that a new obstacle shows sooner. [below 0, or
    # -inf]
    #l_min: -.inf

    # Clamp `dempster` too, so that it follows change as fast as the Bayesian rules. [true or false]
    #clamp_dempster: false

    # Which probability of an observation's masses is made equal to that of its log-odds. [one of
    # pignistic, plausibility]
    matching: "pignistic"

    # How a cell's masses are turned into its probability. [one of pignistic, plausibility]
    readout: "pignistic"

    # The least mass on unknown that a cell keeps after each combination. [from 0, below 1]
    ignorance_floor: 0.0

    # Fixed masses in place of matched ones, which makes a comparison unfair: occupied and free for
    # a hit, then occupied and free for a miss. Empty means matched. [empty, or four masses from 0
    # of which each pair sums to less than 1]
    #unmatched_masses: []

    # Log-odds are multiplied by exp(-this * metres from the lidar). [0 to 100]
    distance_decay: 0.0

    # A hit's log-odds are multiplied by exp(-this * radians between beam and surface normal). [0 to
    # 100]
    incidence_decay: 0.0

    # A beam clears only as far as the nearest return within this many degrees of it, so that an
    # error in heading erases no walls. [0 (off) to 10]
    #clearance_angle: 0.0

    # The weight of a hit on a thin object, such as a table leg. An object is thin if the beams at
    # `clearance_angle` on both sides go 0.15 m further. On a grazed wall the weight is at most 2.
    # [1 to 100]
    #thin_gain: 1.0

    # A hit beyond this many metres has half the log-odds. [above 0, or inf]
    #far_range: .inf

    # `per_beam` updates a cell for every beam that reaches it. `per_scan` updates it once per scan,
    # and a hit overrides a miss. [one of per_beam, per_scan]
    #update: "per_beam"

    # The age in seconds at which evidence has half its weight. With 0, nothing is forgotten. [0
    # (off) to 1e9]
    half_life: 0.0

    # Returns nearer than this many metres, such as the robot's own body, are ignored. [from 0]
    min_range: 0.0

    # No beam reaches further than this many metres. [a finite number above 0]
    max_range: 30.0

    # Whether a valid return beyond `max_range` clears free space up to it. [one of ignore, clear]
    beyond_max_range: "clear"

    # Returns in this last fraction of `max_range` clear free space but mark no hit. [from 0, below
    # 1]
    max_range_margin: 0.0

    # Whether a beam without a return (+inf or `range_max`) clears free space. [one of ignore,
    # clear]
    no_return: "ignore"

    # Treat a range of 0 as no return, like +inf and `range_max`. [true or false]
    zero_is_no_return: false

    # Treat a range above `range_max` as no return. [true or false]
    above_max_is_no_return: false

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

    # Correct for motion during a sweep, using the scan's `time_increment` or the cloud's time
    # field. [true or false]
    deskew: false

    # Seconds added to each scan's stamp before its pose is looked up. [-1e10 to 1e10]
    stamp_offset: 0.0

    # The seconds from a scan's first beam to its last, negative if the last is measured first. With
    # 0, the scan's `time_increment` is used. [-2 to 2]
    sweep_time: 0.0

    # When scans are matched, report the robot's poses using the estimated lidar mounts and time
    # offsets. Otherwise the poses match the robot's own tf and stamps. No map depends on this.
    # [true or false]
    calibrate: false

    # A scan is dropped if its pose jumps by more metres than this and then jumps back. [above 0, or
    # inf]
    max_jump: 50.0

    # Take corrected poses from a SLAM system: a `nav_msgs/Path` topic of stamped keyframe poses, or
    # `slam_toolbox`. Scans between them keep the odometry's motion. [text]
    follow: ""

    # A moving link is not interpolated across a gap of more seconds than this, if that is over five
    # times its usual period. [above 0, or inf]
    max_pose_gap: 1.5

    # A cell is occupied in the trinary map at this probability or above. [0 to 1]
    occupied_thresh: 0.65

    # A cell is free in the trinary map at this probability or below. [0 to 1]
    free_thresh: 0.25

    # Call a cell free only if its plausibility, not just its probability, is at most `free_thresh`.
    # [true or false]
    cautious: false

    # Compute the conflict layer, which shows where scans contradict the map. [true or false]
    conflict: false

    # Seconds after which a conflict has faded to half. [above 0, or inf]
    conflict_half_life: 1.0

    # The x of a cell corner, in metres. It aligns the cells; the map grows in any direction. [-1e9
    # to 1e9]
    grid_origin_x: 0.0

    # The y of a cell corner, in metres. [-1e9 to 1e9]
    grid_origin_y: 0.0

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
    transform_tolerance: 0.2

    # The robot's frame, for `follow` and `trajectory`. Empty means `base_link`, `base_footprint`,
    # or else the frame that the lidar is mounted on. [text]
    pose_frame: ""

    # Megabytes of scans that `refine` and `follow` keep for redrawing. Older scans stay where they
    # were last drawn. [1 to 1000000]
    redraw_memory: 256

    # Seconds between full maps, on every layer. [0.01 to 3600]
    map_update_interval: 1.0

    # Seconds between changed rectangles on `map_updates`. [0.01 to 3600]
    patch_interval: 0.2

    # The published grids grow in steps of this many metres, so that a costmap is rarely resized,
    # and reach at least a quarter of a step beyond the area observed. 0 keeps them to that area. [0
    # to 1000]
    growth_step: 0.0

    # A map whose bounding box has more cells than this is kept and saved, but not published. [1 to
    # 2000000000]
    max_published_cells: 100000000

    # Further backends to run on the same scans. Each publishes `<backend>/map` and its layers. [a
    # list, each item one of bayesian, bayesian_count, dempster, yager, pcr6]
    #compare: []

    # A frame to publish on `/tf_static`, from which RViz's camera sees the whole map. `rviz:=true`
    # sets it. [empty, or a frame name that ends in _view]
    view_frame: ""

    # Where the map is saved, as a prefix such as `~/maps/lab`. Empty saves nothing. [text]
    save_path: ""

    # Seconds between saves of a map that has changed. 0 saves only on request and on exit. [0 to
    # 1e6]
    save_interval: 60.0

    # Continue a saved map: `true` for the one at `save_path`, if there is one yet, or the path of
    # another. [true, false, or the path of a saved map]
    resume: false

    # The YAML file of any mapper's Nav2 map to start from, unless a map is resumed. It is only
    # read. `occfuse map` takes it too. [text]
    prior: ""

    # The topic on which a fleet shares its evidence. Empty shares nothing. [text]
    evidence_topic: "/evidence"

    # Seconds between messages of new evidence, while a `fusion_node` listens. [0.01 to 3600]
    evidence_interval: 5.0

    # The name by which the fleet knows this robot. Empty means the node's full name. [up to 200
    # bytes of text]
    robot_name: ""

    # For `fusion_node`: the robots' maps have different frames, so find where they meet, and
    # publish each robot's frame on `/tf_static`. [true or false]
    align: false
