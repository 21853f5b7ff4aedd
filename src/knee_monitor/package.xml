<?xml version="1.0"?>
<package format="3">
  <name>knee_monitor</name>
  <version>0.2.1</version>
  <description>Risk rules, alarm outputs and the bag recorder, and the monitor node.</description>
  <maintainer email="knee-imu@example.invalid">The knee-imu project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>knee_common</exec_depend>
  <exec_depend>knee_interfaces</exec_depend>
  <exec_depend>knee_io</exec_depend>
  <exec_depend>python3-libgpiod</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
