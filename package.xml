<?xml version="1.0"?>
<package format="3">
  <name>occfuse</name>
  <version>0.1.0</version>
  <description>
    Occupancy maps from lidar scans and point clouds, with loop closure and a choice of fusion rules
  </description>
  <maintainer email="occfuse@example.org">The occfuse project</maintainer>
  <license file="LICENSE">Apache-2.0</license>

  <!-- Rust comes from rustup: the distributions' cargo is too old. -->
  <buildtool_depend>ament_cmake</buildtool_depend>
  <build_depend>libclang-dev</build_depend>

  <depend>diagnostic_msgs</depend>
  <depend>geometry_msgs</depend>
  <depend>lifecycle_msgs</depend>
  <depend>map_msgs</depend>
  <depend>nav_msgs</depend>
  <depend>rcl</depend>
  <depend>rcl_action</depend>
  <depend>rcl_interfaces</depend>
  <depend>rosgraph_msgs</depend>
  <depend>sensor_msgs</depend>
  <depend>std_msgs</depend>
  <depend>std_srvs</depend>
  <depend>tf2_msgs</depend>
  <depend>visualization_msgs</depend>

  <!-- Only nav2_demo.launch.py needs Nav2, so it is not listed here. -->
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>ros2launch</exec_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
