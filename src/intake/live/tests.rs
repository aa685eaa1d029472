use super::*;

/// A robot on a circle, whose messages the intake takes in real time.
struct Rig {
    intake: LiveIntake,
    time: f64,
}

fn path(time: f64) -> Pose {
    let angle = 0.4 * time;
    Pose::planar(1.5 * angle.cos(), 1.5 * angle.sin(), angle)
}

impl Rig {
    fn new() -> Self {
        let intake = LiveIntake::new(&Settings::default(), &NodeSettings::default());
        Self { intake, time: 0.0 }
    }

    fn now(&self) -> Duration {
        Duration::from_secs_f64(self.time)
    }

    fn tf(&mut self, stamp: f64, (parent, child): (&str, &str), pose: Pose) {
        let transform = Transform::new(nanoseconds(stamp), parent, child, &pose);
        self.intake.on_transform(transform, false, self.now());
    }

    /// Its one range is the true time, so that its pose can be checked.
    fn scan(&mut self, stamp: f64) {
        let scan = Scan {
            stamp: nanoseconds(stamp),
            frame: "base".into(),
            ..Scan::new(0.0, 0.1, vec![1.0 + self.time as f32])
        };
        self.intake.on_scan("/scan", scan, 0.0, self.now());
    }

    fn wait(&mut self, seconds: f64) {
        self.intake.advance(self.now());
        self.time += seconds;
    }

    /// Drives with tf at 50 Hz and scans at 10 Hz, on a clock that is `ahead` of the true time.
    fn drive(&mut self, scans: usize, ahead: f64) {
        for step in 0..5 * scans {
            if step % 5 == 0 {
                self.scan(self.time + ahead);
            }
            self.tf(self.time + ahead, MAP_BASE, path(self.time));
            self.wait(0.02);
        }
    }

    /// The numbers of scans at their true pose and elsewhere, and the causes of those dropped.
    fn result(&mut self) -> (usize, usize, Vec<&'static str>) {
        self.time += 10.0;
        self.wait(10.0);
        self.wait(0.0);
        let (mut right, mut wrong, mut causes) = (0, 0, Vec::new());
        for outcome in self.intake.outcomes.drain(..) {
            match outcome {
                Outcome::Posed(PosedScan { scan, pose, .. }) => {
                    let is_right = pose.is_near(&path(f64::from(scan.ranges[0]) - 1.0), 0.03);
                    *(if is_right { &mut right } else { &mut wrong }) += 1;
                }
                Outcome::Dropped(why) => causes.push(why.cause()),
                Outcome::Flushed(cause) => causes.push(cause),
                Outcome::FalseStart(_) => (right, wrong) = (0, 0),
            }
        }
        (right, wrong, causes)
    }

    fn findings(&mut self) -> String {
        self.intake.inspect();
        self.intake
            .findings
            .messages(|_| true)
            .collect::<Vec<_>>()
            .join("\n")
    }
}

const MAP_BASE: (&str, &str) = ("map", "base");

#[test]
fn a_sound_run_is_quiet() {
    let mut rig = Rig::new();
    rig.drive(200, 100.0);
    assert_eq!(
        (rig.result(), rig.findings()),
        ((200, 0, vec![]), String::new())
    );
}

#[test]
fn no_scan_gets_a_pose_from_before_a_clock_step() {
    for back in [0.2537, 1.0037, 5.0037, 9.0037, 60.0] {
        let mut rig = Rig::new();
        rig.drive(100, 100.0);
        rig.drive(100, 100.0 - back);
        assert_eq!(rig.result(), (200, 0, vec![]), "{back}");
        assert_eq!(rig.intake.time_jumps, 1);
        assert!(rig.findings().contains("map -> base go back by"));
    }
}

#[test]
fn a_stamp_far_ahead_costs_only_its_message() {
    let mut rig = Rig::new();
    rig.drive(20, 100.0);
    rig.scan(3700.0);
    rig.tf(3700.0, MAP_BASE, path(0.0));
    rig.drive(20, 100.0);
    assert_eq!(rig.intake.waiting(), 0);
    assert_eq!(rig.result(), (40, 0, vec!["stray_stamp"]));
    assert!(
        rig.findings()
            .starts_with("map -> base has a pose stamped 3700.000 s")
    );
}

#[test]
fn a_link_is_checked_although_all_scans_came_before_it() {
    let mut rig = Rig::new();
    rig.scan(100.0);
    for stamps in [[100.0, 100.1], [1.0, 100.2]] {
        for stamp in stamps {
            rig.tf(stamp, MAP_BASE, path(0.0));
        }
        rig.wait(0.02);
    }
    assert_eq!(rig.intake.transforms_ignored, 1);
}

#[test]
fn a_gap_in_a_moving_link_is_not_bridged() {
    let mut rig = Rig::new();
    rig.drive(20, 100.0);
    for _ in 0..30 {
        rig.wait(0.1);
        rig.scan(100.0 + rig.time);
    }
    rig.wait(0.1);
    rig.drive(20, 100.0);
    assert_eq!(rig.result(), (40, 0, vec!["pose_gap"; 30]));
}

#[test]
fn stamps_that_stand_still_are_dropped_and_a_stamp_of_zero_is_the_latest() {
    for (stamp, expected) in [
        (102.0, (21, 1, vec!["frozen_stamp"; 18])),
        (0.0, (40, 0, vec![])),
    ] {
        let mut rig = Rig::new();
        rig.drive(20, 100.0);
        for _ in 0..20 {
            rig.tf(100.0 + rig.time, MAP_BASE, path(rig.time));
            rig.scan(stamp);
            rig.wait(0.1);
        }
        assert_eq!(rig.result(), expected);
        assert_eq!(rig.findings().contains("stamped 0"), stamp == 0.0);
    }
}

#[test]
fn one_of_two_publishers_is_followed() {
    let mut rig = Rig::new();
    for step in 0..100 {
        let stamp = 100.0 + rig.time;
        rig.tf(stamp + 0.02, ("map", "odom"), Pose::default());
        if step >= 20 {
            rig.tf(stamp - 0.03, ("map", "odom"), Pose::planar(0.8, 0.0, 0.17));
        }
        rig.tf(stamp, ("odom", "base"), path(rig.time));
        rig.scan(stamp);
        rig.wait(0.1);
    }
    assert_eq!(rig.result(), (99, 0, vec!["before_tf"]));
    assert!(
        rig.findings()
            .starts_with("map -> odom has two publishers since 101.970 s")
    );
}

#[test]
fn a_jump_is_measured_at_the_lidar() {
    let far = Pose::planar(200.0, 0.0, 0.0);
    // A slight turn about the robot moves the odometry's far origin, but no wall.
    let about_robot = far * Pose::planar(0.0, 0.0, 0.01) * far.inverse();
    for (correction, is_jump) in [(about_robot, false), (Pose::planar(0.0, 0.0, 0.01), true)] {
        let mut rig = Rig::new();
        for step in 0..40 {
            let stamp = 100.0 + rig.time;
            rig.tf(stamp, ("odom", "base"), far * path(rig.time));
            rig.tf(
                stamp,
                ("map", "odom"),
                if step < 20 {
                    Pose::default()
                } else {
                    correction
                },
            );
            rig.scan(stamp);
            rig.wait(0.1);
        }
        let findings = rig.findings();
        assert_eq!(
            findings.starts_with("map -> odom jumps by 2.0 m and 1 degrees at 102.000 s"),
            is_jump,
            "{findings}"
        );
        assert_eq!(findings.ends_with("map_frame:=odom"), is_jump);
    }
}

#[test]
fn first_poses_that_all_later_ones_contradict_leave_the_map() {
    for (scans, metres) in [(1, 300.0), (3, 4e4), (30, 4e4)] {
        let mut rig = Rig::new();
        for _ in 0..scans {
            rig.tf(
                100.0 + rig.time,
                MAP_BASE,
                Pose::planar(metres, metres, 0.0),
            );
            rig.scan(100.0 + rig.time);
            rig.wait(0.1);
        }
        assert_eq!(
            rig.intake.outcomes.len(),
            scans,
            "a live map starts at once"
        );
        rig.drive(100, 100.0);
        assert_eq!(rig.result(), (100, 0, vec![]));
    }
}

#[test]
fn a_late_localiser_is_told_to_wait_longer() {
    let mut rig = Rig::new();
    for _ in 0..100 {
        rig.tf(93.0 + rig.time, MAP_BASE, Pose::default());
        rig.scan(100.0 + rig.time);
        rig.wait(0.1);
    }
    let Some(Outcome::Dropped(why)) = rig.intake.outcomes.front() else {
        panic!("no scan is dropped");
    };
    assert!(
        why.to_string().contains("raise transform_timeout by 3 s"),
        "{why}"
    );
}
