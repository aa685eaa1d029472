# The settings of occfuse_evaluator, each at its default. Copy what you change into a file of your
# own, and pass that as params_file.
/**/occfuse_evaluator:
  ros__parameters:
    # The recording: a CARMEN log, a rosbag2 or a ROS 1 bag. [text]
    bag: ""

    # The speed as a multiple of real time. 0 is as fast as the mappers take the scans. [0, or 0.001
    # to 1e6]
    rate: 0.0

    # The most scans per second at rate 0 while a node other than occfuse's subscribes. [0.01 to
    # 1e6]
    foreign_rate: 50.0

    # The number of subscribers to the scans that the replay waits for. [a whole number from 1]
    mappers: 1

    # Seconds to wait for the mappers to appear, to take a scan, or to publish a grid. [1 to 1e6]
    patience: 60.0

    # The grids to score. Empty replays the whole recording and scores nothing. [a list of topic
    # names]
    #map_topics: []

    # Another mapper's grid is final once it has not changed for this many seconds. [0 to 3600]
    settle: 7.0

    # The folder for the report. [a folder]
    output: "occfuse-evaluation"

    # Transforms that the recording lacks, each "PARENT CHILD X Y Z YAW PITCH ROLL". [a list, each
    # item two frames and six numbers]
    #static_tf: []

    # Take the poses from this topic of the recording, and not from its tf. [text]
    pose_topic: ""

    # Take the poses from this TUM trajectory. [text]
    poses: ""

    # The rules to score. `bayesian` is the baseline, so it is always among them. [a list, each item
    # one of bayesian, bayesian_count, dempster, yager, pcr6]
    backends: ["bayesian", "bayesian_count", "dempster", "yager"]

    # The share of the scans, from the start, that makes the maps. The rest makes the labels. [above
    # 0, below 1]
    train_fraction: 0.8

    # A cell gets a label if at least this many test beams hit or pass it. [a whole number from 1]
    min_observations: 3

    # The training scans are divided into this many parts, which are mapped separately and merged.
    # [a list of whole numbers from 1]
    splits: [1, 2, 4]

    # Assign the scans to the parts in turn, instead of in consecutive blocks. [true or false]
    interleaved: false

    # The side, in cells, of the blocks that the bootstrap draws. [a whole number from 1]
    block_size: 10

    # The number of bootstrap samples behind each interval. [1 to 10000000]
    bootstrap_iterations: 10000

    # The seed of the bootstrap. [a whole number from 0]
    seed: 42

    # The grid reaches this many metres further than `max_range` around the poses. [0 to 1000]
    grid_margin: 2.0

    # Align the cells with the grid's corner, not with `grid_origin_x` and `grid_origin_y`. [true or
    # false]
    grid_from_poses: true
