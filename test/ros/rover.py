"""A robot with a 3D lidar and a depth camera, played from rclpy."""

import solids
from geometry_msgs.msg import TransformStamped
from harness import LATCHED, stamp
from sensor_msgs.msg import PointCloud2, PointField
from solids import OPTICAL, rigid
from tf2_msgs.msg import TFMessage

SENSORS = {
    "lidar": (rigid(z=0.6), solids.rings(32, 15, 512)),
    "camera": (rigid(0.1, z=0.9, pitch=-0.2) @ OPTICAL, solids.pixels(120, 90)),
}


def link(seconds, parent, child, pose):
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id = stamp(seconds), parent
    t, q = message.transform.translation, message.transform.rotation
    (t.x, t.y, t.z), (q.x, q.y, q.z, q.w) = map(float, pose[:3, 3]), solids.quaternion(pose)
    return message


def cloud_message(seconds, frame, members):
    message = PointCloud2()
    message.header.stamp, message.header.frame_id = stamp(seconds), frame
    message.height, message.width, fields, message.is_bigendian = members[:4]
    message.point_step, message.row_step, data = members[4:]
    message.fields = [PointField(name=n, offset=o, datatype=t, count=1) for n, o, t in fields]
    message.data.frombytes(data.tobytes())
    return message


class Rover:
    """Publishes each sensor's clouds on a topic of its name."""

    def __init__(self, client, names, world="map", qos=200):
        create = client.node.create_publisher
        self.client, self.world, self.sent = client, world, 0
        self.clouds = {name: create(PointCloud2, name, qos) for name in names}
        self.tf, self.tf_static = (
            create(TFMessage, "/tf", 500),
            create(TFMessage, "/tf_static", LATCHED),
        )
        mounts = [link(0, "base_footprint", name, SENSORS[name][0]) for name in names]
        self.tf_static.publish(TFMessage(transforms=mounts))
        self.connect()

    def connect(self):
        client = self.client
        inputs = [self.tf, self.tf_static, *self.clouds.values()]
        client.until(lambda: all(publisher.get_subscription_count() for publisher in inputs))
        client.await_discovery()

    def place(self, step, pose):
        transform = link(100 + step / 10, self.world, "base_footprint", pose)
        self.tf.publish(TFMessage(transforms=[transform]))

    def send(self, step, name, members, frame=None):
        self.clouds[name].publish(cloud_message(100 + step / 10, frame or name, members))
        self.sent += 1
        self.client.spin(0.005)

    def look(self, step, scene, pose, believed=None):
        self.place(step, pose if believed is None else believed)
        for name in self.clouds:
            mount, directions = SENSORS[name]
            points = solids.cloud(scene, pose @ mount, directions, 0.01, step)
            self.send(step, name, solids.layout(points))
