//! slam_toolbox's corrected key poses, put together from two topics of standard types.
//!
//! `pose` announces each node once, with its stamp and heading. The spheres of the graph's picture
//! give each node's id and corrected position, and nothing else. So a node is matched to the sphere
//! that has its very position, and its heading is turned as the lines between the nodes
//! around it have turned.

use std::collections::{BTreeMap, HashMap};

use super::corrections::StampedPoses;
use crate::grid::{Point, Pose};
use crate::mapping::Stamp;

/// The topics, in slam_toolbox's namespace.
pub(crate) const POSE_TOPIC: &str = "pose";
pub(crate) const GRAPH_TOPIC: &str = "slam_toolbox/graph_visualization";

/// Metres by which the end of a sound edge is uncertain.
const EDGE_NOISE: f64 = 0.01;
/// A shorter edge says nothing of its direction, as between the nodes of a turn on the spot.
const SHORTEST_EDGE: f64 = 20.0 * EDGE_NOISE;

/// The namespace that `follow` names, with its closing slash, if it names slam_toolbox.
pub(crate) fn namespace(follow: &str) -> Option<&str> {
    let namespace = follow.strip_suffix("slam_toolbox")?;
    (namespace.is_empty() || namespace.ends_with('/')).then_some(namespace)
}

/// Whether a marker of this namespace and type is a node's sphere.
pub(crate) fn is_node(namespace: &str, kind: i32) -> bool {
    (namespace, kind) == ("slam_toolbox", 2)
}

struct Node {
    stamp: Stamp,
    announced: Pose,
    id: Option<i32>,
    /// Where its sphere was last seen.
    position: Point,
}

#[derive(Default)]
pub(crate) struct SlamToolboxGraph {
    nodes: Vec<Node>,
}

impl SlamToolboxGraph {
    /// Takes a message of `pose`.
    pub fn announce(&mut self, stamp: Stamp, pose: Pose) {
        if self.nodes.last().is_some_and(|last| stamp <= last.stamp) {
            self.nodes.retain(|node| node.stamp < stamp);
        }
        self.nodes.push(Node {
            stamp,
            announced: pose,
            id: None,
            position: pose.position(),
        });
    }

    /// Takes the id and position of each sphere in a picture of the graph.
    pub fn show(&mut self, spheres: &[(i32, Point)]) {
        let bits = |point: Point| [point.x, point.y].map(|value| (value + 0.0).to_bits());
        let ids: HashMap<_, _> = spheres.iter().map(|&(id, at)| (bits(at), id)).collect();
        for node in self.nodes.iter_mut().filter(|node| node.id.is_none()) {
            node.id = ids.get(&bits(node.announced.position())).copied();
        }
        // Ids that do not rise are those of a slam_toolbox that has been restarted since.
        let restart = (self.known().windows(2)).rposition(|pair| pair[1].1 <= pair[0].1);
        if let Some(restart) = restart {
            self.nodes.drain(..self.known()[restart + 1].0);
        }
        let positions: BTreeMap<_, _> = spheres.iter().copied().collect();
        let Some((&newest, _)) = positions.last_key_value() else {
            return;
        };
        let mut ids = self.ids_by_order(newest).into_iter();
        self.nodes.retain_mut(|node| {
            let id = ids.next().flatten();
            node.position = id
                .and_then(|id| positions.get(&id))
                .copied()
                .unwrap_or(node.position);
            id.is_some()
        });
    }

    /// The index and id of each node that has been matched by its position.
    fn known(&self) -> Vec<(usize, i32)> {
        let nodes = self.nodes.iter().enumerate();
        nodes
            .filter_map(|(index, node)| Some((index, node.id?)))
            .collect()
    }

    /// A node that moved before it was first shown is matched by counting from its neighbours. If
    /// the counts from both sides differ, a message was lost, and it has no id. Without any
    /// matched node, the newest is taken to be the newest sphere.
    fn ids_by_order(&self, newest: i32) -> Vec<Option<i32>> {
        let mut known = self.known();
        if known.is_empty() {
            known.extend(self.nodes.len().checked_sub(1).map(|last| (last, newest)));
        }
        let id = |index: usize| {
            let next = known.partition_point(|(other, _)| *other < index);
            let counted = |&(other, id): &(usize, i32)| id.checked_add(index as i32 - other as i32);
            let before = next
                .checked_sub(1)
                .and_then(|before| counted(&known[before]));
            match (before, known.get(next).and_then(counted)) {
                (Some(before), Some(after)) => (before == after).then_some(after),
                (before, after) => before.or(after),
            }
        };
        let ids = self.nodes.iter().enumerate();
        ids.map(|(index, node)| node.id.or_else(|| id(index)))
            .collect()
    }

    /// The pose of slam_toolbox's base frame at each node.
    pub fn key_poses(&self) -> StampedPoses {
        let edges = self.edges();
        let weights: Vec<_> = (0..edges.len())
            .map(|index| weight(&edges, index))
            .collect();
        let pose = |(index, node): (usize, &Node)| {
            let (mut sin, mut cos) = (0.0, 0.0);
            let has_moved = node.position != node.announced.position();
            // The turn is interpolated between the edges before and after the node.
            let next = edges.partition_point(|edge| edge.middle < index as f64);
            for edge in (next.saturating_sub(1)..edges.len().min(next + 1)).filter(|_| has_moved) {
                let weight = weights[edge] / (edges[edge].middle - index as f64).abs().max(0.5);
                sin += weight * edges[edge].turn.sin();
                cos += weight * edges[edge].turn.cos();
            }
            let yaw = node.announced.yaw() + f64::atan2(sin, cos);
            (
                node.stamp,
                Pose::planar(node.position.x, node.position.y, yaw),
            )
        };
        self.nodes.iter().enumerate().map(pose).collect()
    }

    /// The shortest chains of nodes, one after the other, whose ends are far enough apart.
    fn edges(&self) -> Vec<Edge> {
        let is_long = |from: usize, to: usize| {
            let [from, to] = [from, to].map(|node| self.nodes[node].position);
            from.distance(to) >= SHORTEST_EDGE
        };
        let (mut edges, mut start) = (Vec::new(), 0);
        for end in 1..self.nodes.len() {
            if is_long(start, end) {
                let first = (start..end).rfind(|node| is_long(*node, end));
                edges.push(Edge::between(&self.nodes, first.unwrap_or(start), end));
                start = end;
            }
        }
        edges
    }
}

/// How the line from one node to a later one has changed since they were announced.
struct Edge {
    /// Half-way between the indices of the two.
    middle: f64,
    length: f64,
    stretch: f64,
    turn: f64,
}

impl Edge {
    fn between(nodes: &[Node], first: usize, last: usize) -> Self {
        let pair = [&nodes[first], &nodes[last]];
        let line =
            |from: Point, to: Point| (from.distance(to), (to.y - from.y).atan2(to.x - from.x));
        let old = line(pair[0].announced.position(), pair[1].announced.position());
        let new = line(pair[0].position, pair[1].position);
        Self {
            middle: (first + last) as f64 / 2.0,
            length: new.0.min(old.0),
            stretch: new.0 - old.0,
            turn: new.1 - old.1,
        }
    }
}

/// How far an edge's turn is trusted. The two ends of one edge may have been announced before and
/// after a closure. Such an edge has changed its length, or turned unlike both of its neighbours.
fn weight(edges: &[Edge], index: usize) -> f64 {
    let edge = &edges[index];
    let neighbours = [index.wrapping_sub(1), index + 1]
        .into_iter()
        .filter_map(|i| edges.get(i));
    let gaps = neighbours.map(|other| 2.0 * ((edge.turn - other.turn) / 2.0).sin().abs());
    let sideways = edge.length * gaps.reduce(f64::min).unwrap_or(0.0);
    edge.length.powi(2) / (EDGE_NOISE.powi(2) + edge.stretch.powi(2) + sideways.powi(2))
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODES: i32 = 60;
    /// The node at which the loop is closed.
    const CLOSURE: i32 = 50;

    /// Half a metre forward at each node, with a slight turn.
    fn on_circle(node: i32, turn: f64) -> Pose {
        (0..node).fold(Pose::default(), |pose, _| {
            pose * Pose::planar(0.5, 0.0, turn)
        })
    }

    fn truth(node: i32) -> Pose {
        on_circle(node, 0.12)
    }

    fn as_known_at(now: i32, node: i32) -> Pose {
        on_circle(node, if now < CLOSURE { 0.115 } else { 0.12 })
    }

    /// The worst errors in metres and degrees, if only the messages that `is_heard` come.
    fn worst_errors(is_heard: impl Fn(i32) -> bool, period: i32) -> (f64, f64) {
        let mut graph = SlamToolboxGraph::default();
        for now in 0..NODES {
            if is_heard(now) {
                graph.announce(now.into(), as_known_at(now, now));
            }
            if now % period == period - 1 {
                let sphere = |node| (node + 7, as_known_at(now, node).position());
                graph.show(&(0..=now).map(sphere).collect::<Vec<_>>());
            }
        }
        let keys = graph.key_poses();
        assert_eq!(
            keys.len(),
            (0..NODES).filter(|&node| is_heard(node)).count()
        );
        let worst = |error: fn(&Pose, &Pose) -> f64| {
            let errors = keys
                .iter()
                .map(|(stamp, pose)| error(pose, &truth(*stamp as i32)));
            errors.fold(0.0, f64::max)
        };
        (worst(Pose::distance), worst(Pose::angle_to).to_degrees())
    }

    #[test]
    fn a_closure_moves_and_turns_every_node_however_rarely_the_graph_is_shown() {
        // The closure turns the nodes by up to 14 degrees.
        for period in [1, 6, 20, NODES] {
            let (metres, degrees) = worst_errors(|_| true, period);
            assert!(
                metres < 1e-9 && degrees < 0.4,
                "{period}: {metres} m, {degrees}"
            );
        }
    }

    #[test]
    fn nodes_that_lie_close_together_are_turned_as_those_around_them() {
        // A turn on the spot between two drives, and a crawl. The closure also moves each node by
        // a millimetre, as an optimiser does.
        for (stride, standing) in [(0.5, 20..35), (0.01, 0..0)] {
            let (mut graph, mut spheres) = (SlamToolboxGraph::default(), Vec::new());
            let (closure, mut pose) = (Pose::planar(0.3, 0.1, 0.05), Pose::default());
            for node in 0..NODES {
                pose = pose
                    * match standing.contains(&node) {
                        true => Pose::planar(0.001, 0.0, 0.5),
                        false => Pose::planar(stride, 0.0, 0.0),
                    };
                graph.announce(node.into(), pose);
                let residual = Pose::planar(0.0, 0.001 * f64::from(node % 3), 0.0);
                spheres.push((node, (closure * pose * residual).position()));
            }
            graph.show(&spheres);
            for ((_, key), node) in graph.key_poses().iter().zip(&graph.nodes) {
                assert!(key.angle_to(&(closure * node.announced)) < 0.011);
            }
        }
    }

    #[test]
    fn a_late_start_and_a_lost_message_mislead_no_node() {
        let (metres, degrees) = worst_errors(|node| node > 10 && node != 30, 6);
        assert!(metres < 1e-9 && degrees < 0.4, "{metres} m, {degrees}");
    }

    #[test]
    fn the_spheres_of_a_restarted_slam_toolbox_do_not_move_the_old_nodes() {
        let mut graph = SlamToolboxGraph::default();
        for (start, y) in [(0, 0.0), (10, 5.0)] {
            let at = |node: i32| Point::new(node.into(), y);
            for node in 0..3 {
                graph.announce((start + node).into(), Pose::planar(at(node).x, y, 0.0));
            }
            graph.show(&[0, 1, 2].map(|node| (node, at(node))));
        }
        assert!(graph.key_poses().iter().map(|(stamp, _)| *stamp).eq(10..13));
    }

    #[test]
    fn follow_names_slam_toolbox_in_any_namespace() {
        let names = [
            "slam_toolbox",
            "/r1/slam_toolbox",
            "my_slam_toolbox",
            "path",
        ];
        assert_eq!(names.map(namespace), [Some(""), Some("/r1/"), None, None]);
    }
}
