//! Every threshold of the SLAM, with its unit and its reason. None is a user's setting.
//!
//! A cost is twice a negative log-likelihood, so it compares with a squared Mahalanobis distance.

/// A length in metres together with an angle in radians.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tolerance {
    pub metres: f64,
    pub radians: f64,
}

pub(crate) const fn tolerance(metres: f64, radians: f64) -> Tolerance {
    Tolerance { metres, radians }
}

// Scans

/// Neighbouring returns within this many metres are averaged, so that near objects do not dominate.
pub const POINT_SPACING: f32 = 0.05;
/// Returns from farther than this many metres are left out, since slight tilts put them on the ground.
pub const MAX_RANGE: f32 = 80.0;
/// A scan with fewer points than this says too little to start a map or to be trusted.
pub const MIN_POINTS: usize = 10;
/// No surface is flatter, and no lidar better, than this standard deviation in metres.
pub const ROUGHNESS: f32 = 0.006;
/// The standard deviation of a beam's bearing, in radians.
pub const BEARING_NOISE: f32 = 0.002;
/// A normal is fitted to the points within this many metres, and to more where the ranges are noisy.
pub const NORMAL_RADIUS: f32 = 0.25;
/// Points lie on a line if they scatter about it by at most this many times the variance of the noise.
pub const LINE_SCATTER: f32 = 2.0;
/// A point on no line is taken to face the sensor, with this variance in square radians.
pub const UNKNOWN_NORMAL: f32 = 0.2;
/// No normal is known better than this variance in square radians, because surfaces bend.
pub const BEST_NORMAL: f32 = 2e-4;
/// A wider gap between two returns than this many metres, and this share of the range, parts two objects.
pub const OBJECT_GAP: (f32, f32) = (0.2, 0.05);
/// Objects up to this many metres across may move: people, trolleys and doors. Walls do not.
pub const MOVER_SIZE: f32 = 2.5;
/// A beam has passed a point if it goes this many metres, and this share of the range, beyond it.
pub const PASSED: (f32, f32) = (0.15, 0.02);
/// The space between two returns counts as seen if they are at most this many degrees apart.
pub const SEEN_GAP: usize = 7;

// Matching

/// A surfel stands for this many metres of surface to each side of its centre.
pub const SURFEL_RADIUS: f32 = 0.07;
/// A point is paired with a surfel at most this many metres away, which bounds the basin of a match.
pub const PAIRING_RADIUS: f32 = 0.45;
/// Normals that differ by this many square radians, beyond their own errors, belong to different faces.
pub const FACE_ANGLE: f32 = 0.15;
/// The most that one outlier costs. It is the width of the robust kernels, at 3 standard deviations.
pub const OUTLIER_COST: f64 = 9.0;
/// What a point costs where nothing has been seen before: more than on a surface, less than beside one.
pub const NEW_GROUND_COST: f32 = 3.0;
/// What it costs to assume that an object moves. One such object never outweighs the odometry.
pub const MOVER_COST: f32 = 10.0;
/// A direction counts as measured if it has this many times the information that the errors of
/// the normals alone would give it, as they do along a bare corridor.
pub const MIN_SIGNAL_TO_NOISE: f64 = 3.0;
/// A match leaves a direction open if its standard deviation there is above this many metres.
pub const DEGENERATE: f64 = 0.05;
/// The cells of the correlative search, in metres.
pub const SEARCH_CELL: f64 = 0.15;
/// Points farther than this many metres take no part in a search, which bounds the size of its grid.
pub const SEARCH_RANGE: f64 = 40.0;
/// A search also reports the poses that score this share of the best one's score.
pub const RIVAL_SCORE: f64 = 0.9;
/// Poses closer than this are one hypothesis, as a match converges to the same pose from both.
pub const BASIN: Tolerance = tolerance(0.4, 0.1);

// Front end

/// A sensor's scan becomes a keyframe after this much motion.
pub const KEYFRAME_SPACING: Tolerance = tolerance(0.3, 0.3);
/// The local map forgets a surface that this many keyframes of each sensor have not seen.
pub const LOCAL_KEYFRAMES: usize = 30;
/// What it costs to assume that the odometry has just failed, which is a chance of about 1 in 1000.
pub const SLIP_COST: f64 = 14.0;
/// A slip also costs this many times the logarithm of one plus its squared distance, in basins, from
/// the nearest prediction. That makes it a Cauchy distribution in three dimensions.
pub const LEAP_TAIL: f64 = 4.0;
/// For this many scans after a slip, the front end also tries where the robot is if that goes on.
pub const SLIP_MEMORY: f64 = 5.5;
/// The wheels count as standing if the scans show this many times their distance, which no wrong scale explains.
pub const LIFTED_RATIO: f64 = 4.0;
/// A robot that this many scans show to move while its wheels stand has been lifted. The scans then
/// count for more than the odometry, until that has not slipped for this many seconds.
pub const LIFTED_SLIPS: usize = 3;
pub const SLIP_PAUSE: f64 = 1.0;
/// The usual accelerations of a robot, in metres and radians per square second.
pub const ACCELERATION: Tolerance = tolerance(1.0, 3.0);
/// A scan fits the map if this share of its points lies on surfaces.
pub const MIN_SUPPORT: f64 = 0.3;
/// A scan is searched for when its support falls below this share of the usual one.
pub const SUPPORT_DROP: f64 = 0.75;
/// A pose that nothing predicted needs this many points on surfaces for each that contradicts the map.
pub const SUPPORT_PER_CONFLICT: f64 = 5.0;
/// The window in which the front end searches for a scan.
pub const TRACKING_WINDOW: Tolerance = tolerance(1.2, 1.0);
/// That window grows in proportion to a lidar's silence, once that is longer than this many seconds.
pub const LONG_SILENCE: f64 = 1.0;
/// Tracking is lost after this many scans in a row that contradict the map.
pub const PATIENCE: usize = 10;
/// A sudden drop in support by this much may be a carry to a place that looks alike.
pub const JOLT: f64 = 0.09;
/// This share of a scan may contradict the one before without anything having changed.
pub const CALM: f64 = 0.03;
/// Where this share of each scan contradicts the one before, a scan's evidence counts half.
pub const RESTLESS: f64 = 0.06;
/// A lidar that sees nothing beyond this many metres, and nothing that it knows, is covered.
pub const COVER_RANGE: f32 = 1.0;

// Calibration

/// The prior standard deviations of the odometry's scale, its turn scale and its veer in radians a metre.
pub const ODOMETRY_PRIOR: [f64; 3] = [0.05, 0.3, 0.03];
/// Those of a mount's x and y in metres and its yaw, which is often wholly wrong.
pub const MOUNT_PRIOR: [f64; 3] = [0.15, 0.15, 1.0];
/// That of a lidar's time offset, in seconds.
pub const TIME_PRIOR: f64 = 0.15;
/// The odometry's random walk after a metre or a radian, until it has been measured.
pub const ODOMETRY_NOISE: Tolerance = tolerance(0.02, 0.04);
/// An estimate replaces the given value if it differs by this many standard deviations.
pub const SIGNIFICANT: f64 = 3.0;
/// No estimate is better than this, because no robot follows the model exactly. The three
/// values are for metres, for radians and for seconds.
pub const MODEL_ERROR: [f64; 3] = [0.005, 0.005, 0.004];

// Back end

/// A surface stays in view for several keyframes, so a link between two of them drifts less than
/// one scan errs. This is the ratio of the variances, as measured in simulation.
pub const LINK_GAIN: f64 = 8.0;
/// The least drift of a link, from the errors that all points of a scan share.
pub const LINK_DRIFT: Tolerance = tolerance(0.0007, 0.0001);
/// That drift grows by this factor times the share of the scene that keeps changing.
pub const UNREST_DRIFT: f64 = 200.0;
/// Where matches have overruled the odometry, a link is unsure by this share of the difference.
pub const OVERRULED_SHARE: f64 = 0.25;
/// The error of a constraint between two submaps, both of which are a little bent.
pub const SUBMAP_ERROR: Tolerance = tolerance(0.02, 0.004);
/// Real floors slope and real lidars tilt, so loops are looked for in a window that is this many
/// times as wide as the graph's own standard deviation suggests.
pub const DRIFT_MARGIN: f64 = 4.0;
/// Wheels may slip unseen, so no search for a loop is narrower than the first of these. A wider
/// one than the second would take too long.
pub const LOOP_WINDOWS: [Tolerance; 2] = [tolerance(1.5, 0.1), tolerance(60.0, 0.6)];
/// So many consecutive keyframes make a place. Loops are looked for once in each.
pub const PLACE_KEYFRAMES: usize = 6;
/// Two submaps show one place only if this share of the newer one lies on the older.
pub const MIN_OVERLAP: f64 = 0.2;
/// Less will do where the graph is sure that they meet, as for two lanes with crates between them.
pub const EXPECTED_OVERLAP: f64 = 0.06;
/// A small correction moves only this many of the newest keyframes.
pub const LOCAL_OPTIMISATION: usize = 60;
/// The whole graph is optimised whenever it has grown by this factor, so that the total time is linear.
pub const GROWTH: f64 = 1.3;
/// The first scans are a false start if later ones that they do not fit are this many times as many.
pub const FALSE_START: usize = 10;
/// After lost tracking, the robot is where it was expected if this share of its points fits there.
pub const SURE_SCORE: f64 = 0.75;
/// A match or a closure is clearly better than another if it scores this much more.
pub const CLEAR_MARGIN: f64 = 0.08;

// Localising on a fixed map

/// A band of obstacles up to this many metres thick is one blurred surface.
pub const THICK_WALL: f32 = 0.25;
/// Beams are traced through cells of about this many metres.
pub const COARSE_CELL: f64 = 0.1;
/// The cells of the search of a whole map, and the range of the points that take part, in metres.
pub const MAP_SEARCH_CELL: f32 = 0.2;
pub const MAP_SEARCH_RANGE: f32 = 30.0;
/// A search proposes the poses that score this share of the best one's score.
pub const CANDIDATE_SCORE: f32 = 0.7;
/// They must also have this share of a perfect score: near a known pose, and anywhere else.
pub const LEAST_SCORES: [f32; 2] = [0.12, 0.4];
/// The error of a map's surfaces, beyond the rounding to its cells.
pub const MAP_ERROR: Tolerance = tolerance(0.015, 0.003);
/// A map is bent by about this much after a metre, and as the root of the way after that.
pub const MAP_DISTORTION: Tolerance = tolerance(0.012, 0.003);
/// The prior standard deviation of a map's scale, as floor plans are a few percent off.
pub const MAP_SCALE: f64 = 0.02;
/// Where this share of a look fits nothing, the map counts half against the lidar odometry.
pub const MUCH_CHANGE: f64 = 0.35;
/// One look tells the size of a room on the map to about this many metres.
pub const ROOM_ERROR: f64 = 0.1;
/// A point within this many metres of a surface lies roughly on it, as on a coarse or hand-drawn map.
pub const NEAR_SURFACE: f32 = 0.15;
/// A look is made of this many keyframes of each sensor, or of those of this many seconds.
pub const LOOK_KEYFRAMES: usize = 3;
pub const LOOK_INTERVAL: f64 = 1.5;
/// Hypotheses are compared over this many looks, which is about 60 m, and doubted over the last few.
pub const LOOKS_KEPT: usize = 64;
pub const RECENT_LOOKS: usize = 8;
/// Evidence is counted in patches of surface that are this many metres long.
pub const PATCH: f64 = 0.5;
/// A patch counts half if it was seen only this sharply, in metres, as a passing leg is.
pub const GLIMPSE: f32 = 0.03;
/// A square of this many patches a side is about as large as the things that are moved.
pub const PATCHES_TO_A_CLUSTER: i32 = 4;
/// The misfit of a patch that stands where the map has free space. A beam that has passed through a
/// wall adds the rest to 1, and one that has passed through something movable the second value.
pub const CLUTTER_MISFIT: f32 = 0.6;
pub const GONE_MISFIT: f32 = 0.15;
/// A connected obstacle of up to this many metres may be a car. A longer one lasts.
pub const MOVABLE_LENGTH: f32 = 6.0;
/// A movable obstacle that is this many metres wide in every direction is parked, not installed. It
/// comes back to its place only to within the second value.
pub const BULKY: f32 = 1.5;
pub const PARKING_ERROR: f32 = 0.1;
/// It is one body, and no group of pallets, if its edges are at most this many times as long as its outline.
pub const SOLID_OUTLINE: f32 = 1.4;
/// A patch on such an obstacle counts as off the map by at least this share.
pub const PARKED_DOUBT: f32 = 0.35;
/// Anything that has been seen gone, such as a pallet, comes back to within this many metres at best.
pub const RETURN_ERROR: f32 = 0.03;
/// Beyond this many metres, the points on a wall that runs away from the lidar show no direction.
pub const SPARSE_RANGE: f32 = 4.0;
/// The best fitting place in another building has about this mean misfit, so the right one must have less.
pub const LOOK_ALIKE_MISFIT: f32 = 0.3;
/// No furniture matches by chance so well that the mean misfit is below this.
pub const EXACT_MISFIT: f32 = 0.1;
/// Above this mean misfit, a part of what fits may do so by chance.
pub const CHANCE_MISFIT: f32 = 2.0 * EXACT_MISFIT;
/// A pose that keeps a higher mean misfit than this is warned of.
pub const POOR_MISFIT: f32 = 0.35;
/// No change of a site explains a higher mean misfit than this.
pub const WRONG_PLACE_MISFIT: f32 = 0.55;
/// The misfit that one moved object may cause is the least noise of a comparison. The second value
/// holds where nothing is seen to have changed.
pub const ONE_CHANGE: f32 = 1.0;
pub const LEAST_CHANGE: f32 = 0.45;
/// No cluster counts for more misfit than this, so that a bed does not outweigh several doors.
pub const MOST_GAIN: f32 = 1.5;
/// Walls speak against a hypothesis if they make up this share of its misfit.
pub const WALL_SHARE: f32 = 0.25;
/// The share of each squared gain that counts as noise too, so that no single cluster decides.
pub const LEAD_NOISE: f32 = 0.1;
/// A hypothesis has beaten another once it leads by this many standard deviations. The other is
/// dropped at the second value.
pub const SURE_LEAD: f32 = 4.0;
pub const HOPELESS_LEAD: f32 = 5.0;
/// The most hypotheses that are carried along, and the most that are tried against a committed one.
pub const MOST_HYPOTHESES: usize = 2000;
pub const MOST_CHALLENGERS: usize = 64;
/// If the scans lead to within this of where the robot last was, that place is forgiven some misfit:
/// too little to beat one that looks exactly alike if it is only remembered, and else enough.
pub const HINT_ERROR: Tolerance = tolerance(0.2, 0.07);
pub const HINT_ADVANTAGES: [f32; 2] =
    [0.5 * SURE_LEAD * LEAST_CHANGE, 1.4 * SURE_LEAD * ONE_CHANGE];
/// No given pose is better than this. One that comes without a covariance is as good as RViz's.
pub const GIVEN_ERROR: Tolerance = tolerance(0.15, 0.05);
pub const ROUGH_POSE: Tolerance = tolerance(0.5, 0.26);
/// A pose with a larger standard deviation than this many metres is no pose to drive on.
pub const LOST_DEVIATION: f64 = 1.0;
/// A localiser that is sure matches a scan only after this motion or these seconds. Between those
/// the odometry is as good.
pub const MATCH_SPACING: Tolerance = tolerance(0.2, 0.03);
pub const MATCH_INTERVAL: f64 = 0.3;
/// A parked robot takes a keyframe after this many seconds, while its place is in question.
pub const PARKED_INTERVAL: f64 = 2.0;
/// The map and the world disagree for good where this many looks say so.
pub const LASTING_LOOKS: u8 = 4;
/// The localiser calibrates the robot on at most this many keyframes, which is about 600 m.
pub const CALIBRATION_KEYFRAMES: usize = 2048;

// The end of a drive

/// For each round of the bundle adjustment, the metres by which the poses may still be off.
pub const ADJUSTMENT_SLACK: [f32; 2] = [0.02, 0.01];
/// Each round may change the odometry's scale by about this much.
pub const SCALE_STEP: f64 = 0.002;
/// When the node stops, it adjusts by the points of at most this many keyframes, which takes about 2 s.
pub const LIVE_ADJUSTMENT: usize = 32_768;
/// The adjusted poses have this many times less variance than the graph's, as measured in simulation.
pub const ADJUSTMENT_GAIN: f64 = 3.0;
/// Real things look different from each side by about this many metres, which the last fit allows for.
pub const REFIT_SLACK: f64 = 0.03;
/// Given poses are kept if they cost at most this much more for each keyframe than the adjusted
/// ones. True poses cost about 3 more, which is one for each degree of freedom.
pub const KEPT_POSES: f64 = 12.0;
/// Given poses are not kept if any step between two scans is wrong by this much.
pub const KEPT_STEP: Tolerance = tolerance(0.15, 0.03);

// Warnings

/// A mount whose yaw is wrong by more radians than this is warned of.
pub const WRONG_YAW: f64 = 0.08;
/// A longer drive on odometry alone is warned of, in metres.
pub const LONG_COAST: f64 = 5.0;
/// A longer drive that neither scans nor odometry measure is warned of, in metres.
pub const LONG_BLIND: f64 = 2.0;
/// Odometry does not drift this far while tracking is lost, so a robot that is found farther off was carried.
pub const RELOCATED: Tolerance = tolerance(2.0, 0.5);
/// Sweeps that move returns by more metres than this blur a map that is not deskewed.
pub const BLURRING_SKEW: f64 = 0.25;

// Joining drives and maps

/// A drive is searched for on a map once in this many metres of its way, but at most this many times.
pub const SEED_SPACING: f64 = 8.0;
pub const MOST_SEEDS: usize = 32;
/// One in this many of those searches is made first.
pub const FIRST_SEEDS: usize = 4;
/// Each search proposes at most this many places.
pub const PLACES_PER_SEED: usize = 24;
/// A look's misfit in one direction is judged as if this many more samples fitted, since legs do not.
pub const STRAY_SAMPLES: f32 = 3.0;
/// A place that fits as well as the best makes it ambiguous if it has this share of its support.
/// With twice that share, it must fit surely worse.
pub const RIVAL_SHARE: f32 = 0.25;
/// A rival with this many times the support of a place must be beaten on what both have seen.
pub const PLAIN_SHARE: f32 = 1.25;
/// A drive goes on from where the last one ended if it begins within this many nanoseconds.
pub const CONTINUATION: u64 = 60_000_000_000;
/// A place is believed if it beats a poor fit, and each of its rivals, by this many standard deviations.
pub const CONVINCING_LEAD: f32 = 3.0;
/// A map is sharper in some places than in others, so exact twins differ by up to this misfit in a cluster.
pub const CLUSTER_SHARPNESS: f32 = 0.08;
/// On average they differ by about this much beyond that, and by the second value in all.
pub const SHARPNESS_NOISE: [f32; 2] = [0.002, 0.008];
/// At most this many candidates are named.
pub const MOST_CANDIDATES: usize = 8;
/// Two ends of an open ring are off by at most this share of the way round it.
pub const DRIFT_SHARE: f64 = 0.03;
/// A placement is refused if it has this many looks that contradict the map for each that fits it.
pub const CONTRADICTED_SHARE: f64 = 0.5;
/// The map may be doubled where this many looks in a row contradict it.
pub const DOUBLED_LOOKS: usize = 6;
/// Where a drive is found again, this many looks before that place are tried from there too.
pub const REVISED_LOOKS: usize = 16;
/// A map without scans is looked at from places this many metres apart, but from no more than this
/// many, and as far as this many metres.
pub const VIEWPOINT_SPACING: f32 = 2.0;
pub const MOST_VIEWPOINTS: usize = 300;
pub const VIEW_RANGE: f32 = 10.0;
/// Two maps line up if no part of either would have to move by this many cells.
pub const ALIGNED_CELLS: f64 = 6.0;
/// A section of a drive begins where the one before ended, to within this.
pub const SECTION_ERROR: Tolerance = tolerance(0.1, 0.02);
/// Earlier drives stay as they are unless some part of them ought to move by this share of a cell.
pub const LEAST_MOVE: f64 = 0.5;
/// A turn of a keyframe counts as a shift of what it saw this many metres away.
pub const LEVER: f64 = 5.0;

// The size of a site's graph

/// A keyframe keeps as many of its scans as have this many beams together, and at least one.
pub const KEYFRAME_BEAMS: usize = 1500;
/// Ranges are stored in steps of this share of a cell.
pub const RANGE_STEP: f64 = 0.1;
/// Each square of this many metres keeps the newest keyframes that have this many beams together,
/// which are two to four passes. A keyframe counts as at least half full.
pub const SQUARE: f64 = 1.0;
pub const SQUARE_BEAMS: usize = 9000;
/// An older keyframe stays too if it saw at least this many squares of this many metres that fewer
/// than this many of the kept ones saw, as through a door that has been shut since.
pub const RARE_SQUARES: usize = 4;
pub const SEEN_SQUARE: f64 = 0.5;
pub const RARE_SIGHTINGS: u8 = 4;
/// A drive is cut into sections once it has this many keyframes, and this many for each square.
pub const SECTION_KEYFRAMES: usize = 1500;
pub const SECTION_DENSITY: usize = 14;
/// The graph holds this many poses of scans for each keyframe, and at least the second number.
pub const POSES_PER_KEYFRAME: usize = 40;
pub const LEAST_POSES: usize = 20_000;
